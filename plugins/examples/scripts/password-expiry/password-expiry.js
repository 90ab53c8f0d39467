// A gate that has people replace a password once it is older than `days`.
import { config, passwords, Refusal } from "portico";

export const capabilities = ["passwords", "set-password"];

const fields = /** @type {const} */ ([
  { name: "current", label: "Current password", type: "password" },
  { name: "next", label: "New password", type: "new-password" },
  { name: "again", label: "New password again", type: "new-password" },
]);

/** @param {import("portico").Login} login */
export async function login(login) {
  const { username, hasPassword, passwordChangedAt, createdAt, factors } = login.user;
  const days = (Date.now() / 1000 - (passwordChangedAt ?? createdAt ?? 0)) / 86400;
  if (!hasPassword || !login.amr.includes("pwd") || days < (config.days ?? 90)) return;
  for (let error; ; ) {
    if (!login.mayChangeAccount) await login.run(factors.length ? factors : "password", { force: true });
    const form = await login.prompt({ title: "Your password has expired", fields, error });
    if (!login.mayChangeAccount) continue;
    if (!form.next.equals(form.again)) error = "The new passwords differ.";
    else if (form.next.equals(form.current)) error = "Choose a different password.";
    else if (!passwords.verify(username, form.current)) error = passwords.refusal;
    else {
      try {
        return passwords.set(login.user, form.next);
      } catch (cause) {
        if (!(cause instanceof Refusal)) throw cause;
        error = cause.message;
      }
    }
  }
}
