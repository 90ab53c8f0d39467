// Asks another system who has left since the last run, and ends their sessions.
import { config, sessions, users } from "portico";

export const capabilities = ["http", "users", "sessions"];

/** @param {import("portico").ScheduledRun} run */
export async function onSchedule(run) {
  const response = await fetch(`${config.url}?since=${run.lastSuccessAt ?? 0}`);
  if (!response.ok) throw new Error(`the list of leavers came with status ${response.status}`);
  for (const address of await response.json()) {
    for (const user of users.find("email", address)) sessions.of(user).forEach((session) => sessions.end(session));
  }
}
