// Puts the country of the person's browser into the ID token, and refuses those in `refuse`.
import { config, geoip } from "portico";

export const capabilities = ["geoip"];

/** @param {import("portico").Config} config */
export function checkConfig({ refuse = [], ...others }) {
  for (const key of Object.keys(others)) throw new Error(`unknown key \`${key}\`; use \`refuse\``);
  const isRight = Array.isArray(refuse) && refuse.every((code) => typeof code === "string" && /^[a-z]{2}$/i.test(code));
  if (!isRight) throw new Error("`refuse` must be a list of two-letter country codes");
}

/**
 * A gate, since the token request comes from the application's address.
 * @param {import("portico").Login} login
 */
export function login(login) {
  const country = geoip.lookup(login.request.address)?.country?.iso_code;
  const refused = /** @type {string[]} */ (config.refuse ?? []);
  if (refused.some((code) => code.toUpperCase() === country)) login.deny("This service is not offered in your country.");
  login.grant.country = country;
}

/** @param {import("portico").Token} token */
export function updateToken(token) {
  token.id.country = token.grant.country;
}
