// Scores each address by its wrong attempts at any account, and asks for a second factor from one that scores high.
import { cache, config } from "portico";

export const capabilities = ["cache"];

/** @param {import("portico").AuditEvent} event */
export function onEvent(event) {
  // An event can come twice. A guess at a name that nobody has counts double.
  if (event.kind !== "attempt.wrong" || !event.address || !cache.add(`seen:${event.id}`, true, 3600)) return;
  cache.increment(`score:${event.address}`, event.userId ? 1 : 2, 3600);
}

/** @param {string} address */
const isRisky = (address) => (cache.get(`score:${address}`) ?? 0) >= (config.limit ?? 20);

/** @param {import("portico").Login} login */
export async function login(login) {
  if (!isRisky(login.request.address)) return;
  if (!login.user.factors.length) login.deny("Too many sign-ins have failed on your network. Try again in an hour.");
  await login.run(login.user.factors);
}

/** @param {import("portico").PasswordGrant} grant It cannot ask for a second factor. */
export function ropc(grant) {
  if (isRisky(grant.request.address)) grant.deny("Too many sign-ins have failed on your network.");
}
