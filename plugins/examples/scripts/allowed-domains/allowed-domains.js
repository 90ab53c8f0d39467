// Refuses an email address outside certain domains, at creation and at every change of it.
import { config } from "portico";

/** @param {import("portico").UserChange} change */
export function beforeUserChange(change) {
  const { email } = change.after.attributes;
  if (change.before && email === change.before.attributes.email) return;
  const domain = String(email).toLowerCase().split("@").slice(1).join("@");
  if (!(config.domains ?? ["example.com"]).includes(domain)) change.deny("Use your work address.");
}
