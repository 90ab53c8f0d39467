// Refuses an email address outside certain domains, at creation and at every change of it.
import { config } from "portico";

/** @param {import("portico").Config} config */
export function checkConfig(config) {
  for (const [key, list] of Object.entries(config)) {
    if (key !== "domains" && key !== "exempt") throw new Error(`unknown key \`${key}\`; use \`domains\` or \`exempt\``);
    if (!Array.isArray(list) || list.some((one) => typeof one !== "string")) throw new Error(`\`${key}\` must be a list of strings`);
  }
}

/** @param {import("portico").UserChange} change */
export function beforeUserChange(change) {
  if (config.exempt?.includes(change.source)) return;
  const { email } = change.after.attributes;
  if (change.before && email === change.before.attributes.email) return;
  const domain = String(email).toLowerCase().split("@").slice(1).join("@");
  const domains = /** @type {string[]} */ (config.domains ?? ["example.com"]);
  if (!domains.some((one) => one.toLowerCase() === domain)) change.deny("Use your work address.");
}
