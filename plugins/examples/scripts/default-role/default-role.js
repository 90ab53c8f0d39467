// Gives every new user a role, whoever has added them.
import { config, profiles } from "portico";

export const capabilities = ["profiles"];

/** @param {import("portico").AuditEvent} event */
export function onEvent(event) {
  if (event.kind === "user.added" && event.user) profiles.update(event.user, { addRoles: [config.role ?? "member"] });
}
