// Asks for the email address, and goes to that domain's provider. Everyone else gives a password.
import { config } from "portico";

const providers = new Map(Object.entries(config.domains ?? {}).map(([domain, provider]) => [domain.toLowerCase(), provider]));

/** @param {import("portico").Config} config */
export function checkConfig({ domains, ...others }) {
  for (const key of Object.keys(others)) throw new Error(`unknown key \`${key}\`; use \`domains\``);
  const entries = Object.entries(domains ?? {});
  const isRight = entries.every(([domain, provider]) => /^[^@*\s]+\.[^@*\s]+$/.test(domain) && provider && typeof provider === "string");
  if (!entries.length || !isRight) throw new Error('`domains` must be a table such as { "example.com" = "corp" }');
}

/** @param {string | undefined} address */
const providerOf = (address) => providers.get(address?.trim().toLowerCase().split("@").pop() ?? "");

/** @param {import("portico").Login} login */
export async function login(login) {
  // The session remembers the answer, so that single sign-on shows no page.
  const asksAnew = /login|select_account/.test(login.request.parameters.prompt ?? "");
  let email = asksAnew ? null : login.session?.attributes.email;
  email ??= (await login.prompt({ title: "Sign in", fields: [{ name: "email", label: "Email address", type: "email" }] })).email;
  login.sessionAttributes.email = email;
  const provider = providerOf(email);
  if (provider) {
    await login.run("upstream", { options: { provider, login_hint: email } });
  } else {
    await login.run("password", { options: { login_hint: email } });
    if (providerOf(login.user.attributes.email)) login.deny("Sign in with your work address.");
  }
}
