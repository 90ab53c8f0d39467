// Passwords for programs that cannot open a browser. PUT /NAME makes one, DELETE /NAME revokes it, GET / lists them.
import { config, users, userSecrets } from "portico";

export const capabilities = ["identify", "user-secrets", "users"];

// `email` is not among them, since a sign-in link gives it too.
const FACTORS = ["otp", "sms", "hwk", "swk", "push"];

/** @typedef {{ name: string, digest: string, generation: number }[]} Held */

/** @param {string} password It has 128 random bits, so a fast hash is enough. */
async function digestOf(password) {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(password))).toHex();
}

/**
 * @param {import("portico").RouteRequest} request
 * @returns {Promise<import("portico").Reply | undefined>}
 */
export async function route({ method, path, token }) {
  const user = token?.user;
  if (!user || !token.scopes.includes("app-passwords") || token.claims.amr?.includes("app")) return { status: 401 };
  const stored = /** @type {Held | null} */ (userSecrets.get(user, "passwords"));
  const held = (stored ?? []).filter((one) => one.generation === user.generation);
  if (method === "GET" && path === "/") return { json: held.map((one) => one.name) };
  const name = /^\/([\w-]{1,32})$/.exec(path)?.[1];
  const others = held.filter((one) => one.name !== name);
  if (name && method === "DELETE") return { status: userSecrets.replace(user, "passwords", stored, others) ? 204 : 409 };
  if (!name || method !== "PUT") return;
  if (!(token.claims.auth_time > Date.now() / 1000 - 300)) return { status: 401, json: { error: "Sign in again." } };
  const hasProved = FACTORS.some((method) => token.claims.amr?.includes(method)) || new Set(config.acrs).has(token.claims.acr);
  if (user.factors.length && !hasProved) return { status: 401, json: { error: "Sign in with your second factor." } };
  if (others.length >= 20) return { status: 400, json: { error: "Revoke a password first." } };
  const password = crypto.getRandomValues(new Uint8Array(16)).toHex();
  const next = [...others, { name, digest: await digestOf(password), generation: user.generation }];
  return userSecrets.replace(user, "passwords", stored, next) ? { json: { password } } : { status: 409 };
}

/** @param {import("portico").PasswordGrant} grant */
export async function ropc(grant) {
  const [user, digest] = [users.byUsername(grant.username), await digestOf(grant.password)];
  const held = /** @type {Held | null} */ (user && userSecrets.get(user, "passwords"));
  const isRight = held?.some((one) => one.digest === digest && one.generation === user?.generation);
  if (!user || !isRight) grant.deny("The username or password is wrong.");
  grant.identify(user);
  grant.addAmr("app");
}
