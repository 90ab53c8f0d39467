// Signs a person in by a link in their mail. The pages are the same whether or not the address is a user's.
import { cache, mail, users } from "portico";

export const capabilities = ["cache", "identify", "mail", "users"];
export const perGrant = false;

/** @param {import("portico").Login} login */
export async function login(login) {
  const { email } = await login.prompt({ title: "Sign in", fields: [{ name: "email", label: "Email address", type: "email" }] });
  const user = users.byEmail(email);
  // Reading the link changes the waiting page, so it is read for everyone.
  const text = `Open this link to sign in. If you did not ask for it, ignore it.\n\n${login.linkUrl}`;
  if (user && cache.increment(user.id, 1, 3600) <= 5) mail.send(user.attributes.email, "Your sign-in link", text);
  const end = await login.wait({ title: "Check your mail", text: "If we know that address, a link is on its way.", seconds: 600 });
  // Meanwhile the user may have lost the address, or been signed out everywhere.
  const owner = users.byEmail(email);
  const isSame = owner?.id === user?.id && owner?.generation === user?.generation;
  if (!end.byLink || !user || !isSame) login.deny("The link has expired.");
  login.identify(user);
  login.addAmr("email");
}
