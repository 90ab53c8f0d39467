// Shows Cloudflare's Turnstile, and has Cloudflare check the answer. If that check fails, so does the login.
import { config, host } from "portico";

export const capabilities = ["http"];
export const perGrant = false;

const provider = "https://challenges.cloudflare.com/turnstile/v0";

/** @param {import("portico").Login} login */
export async function login(login) {
  const captcha = { scriptUrl: `${provider}/api.js`, widget: "cf-turnstile", siteKey: config.site_key };
  const page = { title: "Are you a person?", captcha };
  let form = await login.prompt(page);
  for (;;) {
    const body = new URLSearchParams({ secret: config.secret, response: form["cf-turnstile-response"] ?? "" });
    const response = await fetch(`${provider}/siteverify`, { method: "POST", body });
    if (response.status >= 500) throw new Error(`the provider answered with status ${response.status}`);
    const { success, hostname } = await response.json();
    if (success === true && hostname === new URL(host.issuer()).hostname) return;
    form = await login.wrong({ ...page, error: "That did not work. Try again." });
  }
}
