// Adds claims from an API to the access token, and remembers each user's for five minutes.
import { cache, config } from "portico";

export const capabilities = ["cache", "http"];

/** @param {import("portico").Token} token */
export async function updateToken(token) {
  if (!token.user) return;
  let claims = cache.get(token.user.id);
  if (!claims) {
    const response = await fetch(`${config.url}/${token.user.id}`, { headers: { authorization: `Bearer ${config.key}` } });
    if (!response.ok && response.status !== 404) throw new Error(`the API answered with status ${response.status}`);
    const found = response.ok ? await response.json() : {};
    claims = Object.fromEntries(Object.entries(found).filter(([name]) => config.claims.includes(name)));
    cache.set(token.user.id, claims, 300);
  }
  Object.assign(token.access, claims);
}
