// Adds the claim `staff` to access tokens: whether the user has one of certain roles.

/** @import { Decision, TokenResponse } from "portico:plugin/token-responses@1.1.0" */

/**
 * @typedef {object} Config
 * @property {string[]} roles Who counts as staff.
 */

/**
 * @param {Config} config
 * @param {TokenResponse} response
 * @returns {Decision}
 */
export function shape(config, response) {
  // A client-credentials token has no user.
  const roles = response.user()?.roles() ?? [];
  response.setClaim("access-token", "staff", JSON.stringify(roles.some((role) => config.roles.includes(role))));
  return { tag: "issue" };
}
