// Chromium, on the pages for consent, devices and posted responses.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { PASSWORD, beginLogin, claimsAtCallback, inspect, issuer, launch, newTab, press, serveCallback, signIn } from "./support.mjs";

const [browser, site] = [await launch(), serveCallback()];
after(async () => {
  await browser.close();
  site.close();
});

for (const javaScriptEnabled of [true, false]) {
  test(`a posted response reaches the client, with JavaScript ${javaScriptEnabled ? "on" : "off"}`, async (t) => {
    const page = await newTab(t, browser, { javaScriptEnabled });
    await beginLogin(page, { response_mode: "form_post" });
    await signIn(page, "member", PASSWORD);
    if (!javaScriptEnabled) {
      await press(page, "Continue");
    }
    assert.equal((await claimsAtCallback(page)).email, "member@example.com");
  });
}

test("consent is given, and revoked on the account page, in German too", async (t) => {
  const page = await newTab(t, browser);
  await beginLogin(page, { client_id: "opaque", resource: "https://api.example" });
  await signIn(page, "member", PASSWORD);
  await inspect(page, "Allow opaque?");
  await press(page, "Allow");
  await claimsAtCallback(page);
  await page.goto(`${issuer}/account`);
  await inspect(page, "Apps that you have allowed");

  const german = await newTab(t, browser, { locale: "de-AT", storageState: await page.context().storageState() });
  await german.goto(`${issuer}/account`);
  await inspect(german, "Ihr Konto");
  await press(german, "Zugriff entziehen");
  await german.getByRole("heading", { name: "Apps mit Zugriff" }).waitFor({ state: "detached" });
});

test("a device is connected", async (t) => {
  const body = new URLSearchParams({ client_id: "web", client_secret: "web-secret-for-tests", scope: "openid offline_access" });
  const device = await (await fetch(`${issuer}/device_authorization`, { method: "POST", body })).json();
  const page = await newTab(t, browser);
  await page.goto(device.verification_uri);
  await inspect(page, "Connect a device");
  await page.getByLabel("Code").fill(device.user_code);
  await press(page, "Continue");
  await signIn(page, "member", PASSWORD);
  await inspect(page, "Allow web?");
  await press(page, "Allow");
  await inspect(page, "Your device is connected");
});
