// Chromium, on each page of the web console.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { inspect, launch, newTab, press } from "./support.mjs";

const { LINK = "", REFERENCE = "", COMPONENT = "" } = process.env;
const browser = await launch();
after(() => browser.close());

test("an operator looks into a failure, swaps the plugin and ends a session", async (t) => {
  const page = await newTab(t, browser);
  /** @type {(name: string) => Promise<void>} */
  const follow = (name) => page.getByRole("link", { name, exact: true }).click();
  await page.goto(LINK);
  await inspect(page, "Open the console?");
  await press(page, "Open the console");
  await inspect(page, "Plugins");
  assert.match(await page.getByRole("row", { name: /^p active/ }).innerText(), /identify.*\s2\s+50\.0 %\s.*[mµ]s/s);

  await follow("Logins");
  await inspect(page, "Recent logins");
  await page.getByRole("row", { name: /succeeded/ }).getByRole("link").first().click();
  await inspect(page, "Login at web");
  const path = await page.locator(".graph .name").allTextContents();
  assert.equal(path.join(" "), "adaptive password password adaptive otp otp otp adaptive end");

  await follow("Logins");
  await page.getByLabel("Reference or id").fill(REFERENCE);
  await press(page, "Find");
  await inspect(page, "Plugin log");
  assert.match(await page.locator("#cause").innerText(), /plugin p: .*no directory/);
  assert.match(await page.locator("#log").innerText(), /about to fail/);

  await follow("Plugins");
  await follow("p");
  const current = page.getByRole("row", { name: /current/ }).locator("code");
  const first = await current.innerText();
  await page.getByLabel("Component").setInputFiles({ name: "broken.wasm", mimeType: "application/wasm", buffer: Buffer.from("no") });
  await press(page, "Upload");
  await inspect(page, "That did not work");
  assert.match(await page.getByRole("alert").innerText(), /not WebAssembly/);
  await page.goBack();
  await page.getByLabel("Component").setInputFiles(COMPONENT);
  await press(page, "Upload");
  await page.getByText("The new version is live.").waitFor();
  assert.notEqual(await current.innerText(), first);
  await inspect(page, "Versions");
  await press(page, "Roll back to this");
  await page.getByText("The earlier version is live.").waitFor();
  assert.equal(await current.innerText(), first);

  await follow("Users");
  await page.getByLabel("Username starts with").fill("M");
  await press(page, "Find");
  await inspect(page, "Users");
  assert.deepEqual(await page.locator("tbody th").allInnerTexts(), ["manager", "member"]);
  await follow("manager");
  await inspect(page, "Sessions");
  await press(page, "End");
  await page.getByText("The user has no session.").waitFor();

  await follow("Clients");
  await inspect(page, "Clients");
  await follow("Audit");
  await inspect(page, "Audit trail");
  assert.match(await page.locator("tbody").innerText(), /plugin\.pushed\s+local \(console\)/);
  await press(page, "Close the console");
  await page.goto(LINK);
  await inspect(page, "The console is closed");
});
