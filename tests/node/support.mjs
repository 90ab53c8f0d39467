// What the scripts share. The Rust tests start the server, and name it in the environment.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

import axe from "axe-core";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */

const SIZES = { phone: { width: 360, height: 740 }, desktop: { width: 1200, height: 800 } };
export const issuer = process.env.ISSUER ?? "";
export const callback = process.env.CALLBACK ?? "";
export const MEMBER_KEY = "ORSXG5BNNVSW2YTFOIWXGZLDOJSXIIJB";

/**
 * @param {string} key
 * @returns {string}
 */
export function oneTimeCode(key) {
  return execFileSync("oathtool", ["--totp", "--base32", key], { encoding: "utf8" }).trim();
}

/** @returns {Promise<import("playwright-core").Browser>} */
export function launch() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) => folders.map((folder) => join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);
  assert.ok(executablePath, "install Chromium, or set CHROMIUM to its path");
  // Every other name fails to resolve, so the browser talks to nothing but this machine.
  const onlyLoopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost";
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic", onlyLoopback] });
}

/**
 * A tab with cookies of its own. The test fails if a page breaks its Content-Security-Policy.
 * @param {import("node:test").TestContext} test
 * @param {import("playwright-core").Browser} browser
 * @param {import("playwright-core").BrowserContextOptions} [options]
 * @returns {Promise<Page>}
 */
export async function newTab(test, browser, options) {
  const context = await browser.newContext(options);
  /** @type {string[]} */
  const logged = [];
  context.on("console", (message) => logged.push(message.text()));
  test.after(async () => {
    await context.close();
    assert.deepEqual(logged.filter((line) => line.includes("Content Security Policy")), []);
  });
  return context.newPage();
}

/**
 * @param {Page} page
 * @param {string} name
 * @returns {Promise<void>}
 */
export function press(page, name) {
  return page.getByRole("button", { name, exact: true }).click();
}

/**
 * @param {Page} page
 * @param {string} username
 * @param {string} password
 * @returns {Promise<void>}
 */
export async function signIn(page, username, password) {
  await page.getByLabel("Username").fill(username);
  await page.getByLabel("Password").fill(password);
  await press(page, "Sign in");
}

/**
 * Waits for a heading, then checks that the page fits each screen and that axe finds no fault. With
 * SCREENSHOTS set to a folder, it also saves the page there, for phone and desktop, light and dark.
 * @param {Page} page
 * @param {string} heading
 * @returns {Promise<void>}
 */
export async function inspect(page, heading) {
  await page.getByRole("heading", { name: heading }).first().waitFor();
  await page.waitForLoadState();
  await page.evaluate(axe.source);
  for (const [device, size] of Object.entries(SIZES)) {
    for (const colorScheme of /** @type {const} */ (["dark", "light"])) {
      await page.setViewportSize(size);
      await page.emulateMedia({ colorScheme });
      const where = `${heading}, ${device}, ${colorScheme}`;
      assert.equal(await page.evaluate("document.documentElement.scrollWidth"), size.width, where);
      const faults = "axe.run({ preload: false }).then((found) => found.violations.map((violation) => violation.id))";
      assert.deepEqual(await page.evaluate(faults), [], where);
      if (process.env.SCREENSHOTS) {
        await page.screenshot({ path: `${process.env.SCREENSHOTS}/${where.replace(/\W+/g, "-")}.png`, caret: "initial", fullPage: true });
      }
    }
  }
}
