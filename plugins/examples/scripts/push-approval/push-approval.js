// A second factor by your own phone app, which enrols at POST /device and posts its answer to the callback.
import { cache, config, host, sign, userSecrets } from "portico";

export const capabilities = ["cache", "http", "sign", "user-secrets"];
export const perGrant = false;

/**
 * @param {import("portico").RouteRequest} request
 * @returns {import("portico").Reply | undefined}
 */
export function route(request) {
  if (request.method !== "POST" || request.path !== "/device") return;
  const { token } = request;
  const isFresh = token?.claims.auth_time > Date.now() / 1000 - 300;
  if (!token?.user || token.client.id !== config.client || !isFresh) return { status: 401 };
  const device = request.json()?.device;
  if (typeof device !== "string" || !device || device.length > 512) return { status: 400 };
  // A password alone must not add a factor beside one that the user has. Only a login that the old phone approved replaces it.
  const old = userSecrets.get(token.user, "factor");
  const mayStore = old ? token.claims.amr?.includes("push") : !token.user.factors.length;
  return { status: mayStore && userSecrets.replace(token.user, "factor", old, { device }) ? 201 : 409 };
}

/** @param {import("portico").Login} login */
export async function login(login) {
  const { device } = userSecrets.get(login.user, "factor") ?? login.fallback("No phone is set up for your account.");
  if (!login.canPrompt) login.fail("The phone must approve.", "interaction_required");
  if (cache.increment(login.user.id, 1, 900) > 5) login.deny("Your phone was asked too often. Try again later.");
  const about = { application: login.client.name, address: login.request.address, callback: login.callbackUrl };
  const exp = Math.floor(Date.now() / 1000) + 120;
  const body = sign.jwt("push", { iss: host.issuer(), aud: config.url, exp, device, ...about });
  const response = await fetch(config.url, { method: "POST", headers: { "content-type": "application/jwt" }, body });
  if (!response.ok) throw new Error(`the push service answered with status ${response.status}`);
  const end = await login.wait({ title: "Check your phone", seconds: 120 });
  if (end.body !== "approve") login.deny("The sign-in was not approved.");
  cache.take(login.user.id);
  login.addAmr("push");
}
