// Lets people create an account. They prove the address first, so nobody can claim another's or learn that it is taken.
import { cache, mail, provision, Refusal, users } from "portico";

export const capabilities = ["cache", "identify", "mail", "provision", "set-password", "users"];
export const perGrant = false;

const TAKEN = "That address has an account. Sign in, or reset your password.";

/** @param {import("portico").Login} login */
export async function login(login) {
  if (login.client.attributes.may_sign_up !== true) login.deny("This application does not offer sign-up.");
  await signUp(login);
}

/**
 * @param {import("portico").Login} login
 * @returns {Promise<void>}
 */
async function signUp(login) {
  const form = await login.prompt({ title: "Sign up", fields: [{ name: "email", label: "Email address", type: "email" }] });
  const email = form.email.trim().toLowerCase();
  if (!/^[\w.+'-]{1,64}@[a-z\d.-]{3,128}$/.test(email)) login.deny("That is not an email address.");
  if (cache.increment(`from:${login.request.address}`, 1, 3600) > 20 || cache.increment(`to:${email}`, 1, 3600) > 3) {
    login.deny("Too many links were sent. Try again in an hour.");
  }
  const text = `Open this link to sign up. If you did not ask for it, ignore it.\n\n${login.linkUrl}`;
  mail.send(email, "Confirm your address", text);
  if (!(await login.wait({ title: "Check your mail", seconds: 900 })).byLink) login.deny("The link has expired.");
  if (users.isTaken("email", email)) login.deny(TAKEN);
  for (let error; ; ) {
    const fields = /** @type {const} */ ([{ name: "password", label: "Password", type: "new-password" }]);
    // A refusal may be of the address, and not of the password.
    const actions = error ? [{ name: "restart", label: "Use another address" }] : [];
    const { password, action } = await login.prompt({ title: "Choose a password", fields, error, actions });
    if (action === "restart") return signUp(login);
    try {
      const user = provision.create(email, { attributes: { email, email_verified: true } }, `link:${email}`, true, { password });
      login.identify(user ?? login.deny(TAKEN));
      return login.addAmr("email");
    } catch (cause) {
      if (!(cause instanceof Refusal)) throw cause;
      error = cause.message;
    }
  }
}
