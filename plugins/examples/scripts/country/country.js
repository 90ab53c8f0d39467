// Puts the country of the person's browser into the ID token, and refuses those in `refuse`.
import { config, geoip } from "portico";

export const capabilities = ["geoip"];

/**
 * A gate, since the token request comes from the application's address.
 * @param {import("portico").Login} login
 */
export function login(login) {
  const country = geoip.lookup(login.request.address)?.country?.iso_code;
  if (config.refuse?.includes(country)) login.deny("This service is not offered in your country.");
  login.grant.country = country;
}

/** @param {import("portico").Token} token */
export function updateToken(token) {
  token.id.country = token.grant.country;
}
