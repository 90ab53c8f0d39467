// The upstream plugin, with npm's oidc-provider as the other provider.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import Provider from "oidc-provider";

import { beginLogin, claimsAtCallback, issuer, launch, newTab, press, serveCallback, signIn } from "./support.mjs";

/** @typedef {import("playwright-core").Page} Page */

const upstream = process.env.UPSTREAM ?? "";
let name = "First Name";
// Everybody there has the verified address of the local user `member`.
const provider = new Provider(upstream, {
  clients: [{ client_id: "portico", client_secret: "a+b %c", redirect_uris: [`${issuer}/login/return`], post_logout_redirect_uris: [`${issuer}/signed_out`] }],
  pkce: { required: () => true },
  claims: { profile: ["name", "preferred_username", "teams"], email: ["email", "email_verified"] },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, name, preferred_username: sub, teams: ["platform"], email: "member@example.com", email_verified: true }),
  }),
}).listen(Number(new URL(upstream).port), "127.0.0.1");
const [browser, site] = [await launch(), serveCallback()];
after(async () => {
  await browser.close();
  site.close();
  provider.close();
});

/**
 * @param {Page} page
 * @param {string} login
 * @returns {Promise<void>}
 */
async function signInUpstream(page, login) {
  await page.locator("[name=login]").fill(login);
  await page.locator("[name=password]").fill("any");
  await press(page, "Sign-in");
  await press(page, "Continue");
}

/**
 * @param {import("node:test").TestContext} t
 * @param {string} login
 * @returns {Promise<[Page, Record<string, unknown>]>}
 */
async function throughUpstream(t, login) {
  const page = await newTab(t, browser);
  await beginLogin(page, { acr_values: "upstream" });
  await signInUpstream(page, login);
  return [page, await claimsAtCallback(page)];
}

test("the first login creates an account, although a local one has the same address", async (t) => {
  const [, first] = await throughUpstream(t, "twin");
  assert.deepEqual([first.preferred_username, first.email, first.name, first.amr], ["corp:twin", "member@example.com", "First Name", ["fed"]]);
  name = "Second Name";
  const [page, second] = await throughUpstream(t, "twin");
  assert.deepEqual([second.sub, second.name], [first.sub, "Second Name"]);

  await beginLogin(page, { acr_values: "upstream", prompt: "login" });
  await page.locator("[name=login]").waitFor();
  await page.getByText("Cancel").click();
  await page.getByText("cancelled or refused").waitFor();

  await page.goto(`${issuer}/end_session`);
  await press(page, "Sign out");
  await press(page, "Yes, sign me out");
  await page.getByRole("heading", { name: "You are signed out" }).waitFor();
});

test("an answer without auth_time meets no later max_age", async (t) => {
  const [page, claims] = await throughUpstream(t, "ageless");
  assert.equal(claims.auth_time, undefined);
  const asked = page.waitForRequest((request) => request.url().startsWith(upstream));
  await beginLogin(page, { acr_values: "upstream", max_age: "3600" });
  assert.equal(new URL((await asked).url()).searchParams.get("max_age"), "0");
  await page.locator("[name=login]").fill("ageless");
  await page.locator("[name=password]").fill("any");
  await press(page, "Sign-in");
  assert.equal(typeof (await claimsAtCallback(page)).auth_time, "number");
});

test("a local user connects an account there, whose claims then change nothing here", async (t) => {
  const page = await newTab(t, browser);
  await page.goto(`${issuer}/account`);
  await signIn(page, "newcomer", "newcomer-password-for-tests");
  await press(page, "Connect");
  await signInUpstream(page, "other");
  await page.getByRole("button", { name: "Disconnect" }).waitFor();
  const [, claims] = await throughUpstream(t, "other");
  assert.deepEqual([claims.preferred_username, claims.email], ["newcomer", undefined]);
});
