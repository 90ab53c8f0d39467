// Asks everybody for their password, and people with certain roles for a one-time code too.

/** @import { Event, Login, Outcome } from "portico:plugin/logins@1.1.0" */

/**
 * @typedef {object} Config
 * @property {string[]} roles Who must give a one-time code.
 */

/**
 * An outcome, or the name of the step to run.
 * @param {Config} config
 * @param {Login} login
 * @param {Event} event
 * @returns {Outcome | { tag: "run", val: string }}
 */
export function next(config, login, event) {
  if (event.tag !== "step-ended") return { tag: "run", val: "password" };
  const { plugin, end } = event.val;
  if (end.tag === "failure") return { tag: "fail", val: end.val };
  if (end.tag !== "success") {
    return { tag: "fail", val: { error: "access_denied", message: "The sign-in was not completed.", audience: "client" } };
  }
  const isListed = login.user()?.roles().some((role) => config.roles.includes(role));
  return plugin === "password" && isListed ? { tag: "run", val: "otp" } : { tag: "success" };
}
