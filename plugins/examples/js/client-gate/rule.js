// Closes the password grant to certain clients. For the others, the server checks the password.

/** @import { PasswordGrant, Verdict } from "portico:plugin/password-grants@1.1.0" */

/**
 * @typedef {object} Config
 * @property {string[]} closed_clients The clients whose users must sign in through a browser.
 */

/**
 * @param {Config} config
 * @param {PasswordGrant} grant
 * @returns {Verdict}
 */
export function decide(config, grant) {
  if (config.closed_clients.includes(grant.client().id())) return { tag: "deny", val: "Sign in through a browser." };
  return { tag: "accept" };
}
