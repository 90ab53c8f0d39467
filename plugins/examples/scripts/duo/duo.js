// A second factor by Duo's Universal Prompt. The host signs with the client secret, which this script never sees.
import { config, sign } from "portico";

export const capabilities = ["http", "sign"];
export const perGrant = false;

/** @param {Record<string, import("portico").Json>} claims */
function signed(claims) {
  return sign.jwt("duo", { iss: config.client_id, exp: Math.floor(Date.now() / 1000) + 300, ...claims }, { alg: "HS512" });
}

/** @param {import("portico").Login} login */
export async function login(login) {
  const { url, client_id } = config;
  const [endpoint, redirect_uri, username] = [`${url}/oauth/v1/token`, login.returnUrl, login.user.username];
  const asked = { client_id, response_type: "code" };
  const request = signed({ ...asked, aud: url, scope: "openid", redirect_uri, state: login.returnState, duo_uname: username });
  const { code } = await login.redirect(`${url}/oauth/v1/authorize?${new URLSearchParams({ ...asked, request })}`);
  if (!code) login.deny("Duo did not approve the sign-in.");

  const client_assertion = signed({ aud: endpoint, sub: client_id, jti: crypto.randomUUID() });
  const client_assertion_type = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
  const form = { grant_type: "authorization_code", code, redirect_uri, client_id, client_assertion, client_assertion_type };
  const response = await fetch(endpoint, { method: "POST", body: new URLSearchParams(form) });
  if (!response.ok) throw new Error(`Duo answered with status ${response.status}`);

  const [header, payload, tag] = (await response.json()).id_token.split(".");
  const isSigned = sign.verifyHmac("duo", `${header}.${payload}`, tag, { hash: "SHA-512", encoding: "base64url" });
  if (!isSigned) throw new Error("Duo's token has a bad signature");
  const bytes = Uint8Array.from(atob(payload.replaceAll("-", "+").replaceAll("_", "/")), (letter) => letter.charCodeAt(0));
  const claims = JSON.parse(new TextDecoder().decode(bytes));
  const isOurs = claims.iss === endpoint && claims.aud === client_id && claims.exp > Date.now() / 1000;
  const isAllowed = claims.preferred_username === username && claims.auth_result?.result === "allow";
  if (!isOurs || !isAllowed) login.deny("Duo did not approve the sign-in.");
  login.addAmr("duo");
}
