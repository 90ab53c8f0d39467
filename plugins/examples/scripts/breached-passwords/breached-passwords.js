// Refuses a new password that Pwned Passwords lists. Only five characters of its SHA-1 leave the server.
import { config } from "portico";

export const capabilities = ["http", "passwords"];

/** @param {import("portico").UserChange} change */
export async function beforeUserChange(change) {
  if (change.password === null || new Set(config.exempt).has(change.source)) return;
  const digest = await crypto.subtle.digest("SHA-1", new TextEncoder().encode(change.password));
  const hash = new Uint8Array(digest).toHex().toUpperCase();
  const url = `https://api.pwnedpasswords.com/range/${hash.slice(0, 5)}`;
  const response = await fetch(url, { headers: { "add-padding": "true" } });
  if (!response.ok) throw new Error(`the list came with status ${response.status}`);
  // The lines that pad the answer have the count 0.
  const isListed = new RegExp(`^${hash.slice(5)}:[1-9]`, "m").test(await response.text());
  if (isListed) change.deny("That password is known from a data breach. Choose another.");
}
