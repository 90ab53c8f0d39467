// Moves each user here at their first login, with the password that the old system has just accepted.
import { cache, config, passwords, provision, users } from "portico";

export const capabilities = ["cache", "http", "identify", "passwords", "provision", "set-password", "users"];
export const perGrant = false;

/**
 * It signs nobody in. The host checks the password afterwards, as for any user.
 * @param {string} typed
 * @param {import("portico").Password | string} password
 */
async function move(typed, password) {
  const username = typed.normalize("NFKC").toLowerCase().trim();
  if (users.byUsername(username) || cache.increment(`tries:${username}`, 1, 900) > 5) return;
  const response = await fetch(config.url, { method: "POST", body: new URLSearchParams({ username, password }) });
  if (response.status === 401) return;
  const old = response.ok && (await response.json());
  if (!old?.id) throw new Error(`the old system named no user, with status ${response.status}`);
  const attributes = old.email ? { email: old.email, email_verified: old.email_verified === true } : undefined;
  provision.create(username, { attributes }, `link:${old.id}`, true, { password });
}

/** @param {import("portico").Login} login */
export async function login(login) {
  const fields = /** @type {const} */ ([
    { name: "username", label: "Username", type: "username" },
    { name: "password", label: "Password", type: "password" },
  ]);
  let form = await login.prompt({ title: "Sign in", fields });
  for (;;) {
    await move(form.username, form.password);
    const user = passwords.verify(form.username, form.password);
    if (user) {
      login.identify(user);
      return login.addAmr("pwd");
    }
    form = await login.wrong({ title: "Sign in", fields, error: passwords.refusal });
  }
}

/** @param {import("portico").PasswordGrant} grant */
export async function ropc(grant) {
  await move(grant.username, grant.password);
}
