// Chromium, on a site that Apache protects with mod_auth_openidc.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { MEMBER_KEY, PASSWORD, callback as site, eventually, issuer, launch, newTab, oneTimeCode, press, signIn } from "./support.mjs";

const browser = await launch();
after(() => browser.close());

test("login, a step-up for one location, and logout", async (t) => {
  const page = await newTab(t, browser);
  await page.goto(`${site}/members.txt`);
  await signIn(page, "member", PASSWORD);
  await page.getByText("the members page").waitFor();

  await page.goto(`${site}/vault.txt`);
  await page.getByLabel("One-time code").fill(oneTimeCode(MEMBER_KEY));
  assert.equal(await page.getByLabel("Password").count(), 0);
  await press(page, "Verify");
  await page.getByText("the vault page").waitFor();

  await page.goto(`${site}/redirect?logout=${encodeURIComponent(`${site}/public.txt`)}`);
  await page.getByText("the public page").waitFor();
  await page.goto(`${site}/members.txt?again`);
  await page.getByLabel("Password").waitFor();
});

test("a logout at the server reaches Apache over the back channel", async (t) => {
  const page = await newTab(t, browser);
  await page.goto(`${site}/members.txt`);
  await signIn(page, "member", PASSWORD);
  await page.getByText("the members page").waitFor();
  await page.goto(`${issuer}/end_session`);
  await press(page, "Sign out");
  await page.getByRole("heading", { name: "You are signed out" }).waitFor();
  await eventually(async (round) => {
    await page.goto(`${site}/members.txt?${round}`);
    return page.url().startsWith(issuer);
  });
});
