// What the scripts share. The Rust tests start the server, and name it in the environment.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { delimiter, join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";

import axe from "axe-core";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */

const SIZES = { phone: { width: 360, height: 740 }, desktop: { width: 1200, height: 800 } };
export const issuer = process.env.ISSUER ?? "";
export const callback = process.env.CALLBACK ?? "";
export const MEMBER_KEY = "ORSXG5BNNVSW2YTFOIWXGZLDOJSXIIJB";
export const PASSWORD = "member-password-for-tests";
export const MEMBER = { username: "member", password: PASSWORD };

/**
 * @param {string} key
 * @param {number} [secondsAhead]
 * @returns {string}
 */
export function oneTimeCode(key, secondsAhead = 0) {
  const now = `--now=@${Math.floor(Date.now() / 1000) + secondsAhead}`;
  return execFileSync("oathtool", [now, "--totp", "--base32", key], { encoding: "utf8" }).trim();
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

/**
 * @param {(round: number) => Promise<boolean>} holds
 * @returns {Promise<void>}
 */
export async function eventually(holds) {
  for (let round = 0; !(await holds(round)); round++) {
    assert.ok(round < 300, "it never happened");
    await setTimeout(100);
  }
}

/**
 * The client `web`: its callback redeems the code, and shows the ID token's claims or the error.
 * @returns {import("node:http").Server}
 */
export function serveCallback() {
  return createServer(async (request, response) => {
    const result = new URLSearchParams(request.method === "POST" ? await text(request) : new URL(request.url ?? "", callback).search);
    const form = { grant_type: "authorization_code", code: result.get("code") ?? "", redirect_uri: callback, client_id: "web", client_secret: "web-secret-for-tests" };
    const tokens = await (await fetch(`${issuer}/token`, { method: "POST", body: new URLSearchParams(form) })).json();
    const shown = tokens.id_token ? Buffer.from(tokens.id_token.split(".")[1], "base64url") : JSON.stringify(Object.fromEntries(result));
    response.writeHead(200, { "content-type": "text/plain" }).end(shown);
  }).listen(Number(new URL(callback).port), "127.0.0.1");
}

/**
 * @param {Page} page
 * @param {Record<string, string>} parameters
 * @returns {Promise<unknown>}
 */
export function beginLogin(page, parameters) {
  const request = { response_type: "code", client_id: "web", redirect_uri: callback, scope: "openid profile email", ...parameters };
  return page.goto(`${issuer}/authorize?${new URLSearchParams(request)}`, { waitUntil: "commit" });
}

/**
 * What `serveCallback` shows, once the browser is there.
 * @param {Page} page
 * @returns {Promise<Record<string, unknown>>}
 */
export async function claimsAtCallback(page) {
  await page.waitForURL((url) => url.href.startsWith(callback));
  return JSON.parse(await page.locator("pre").innerText());
}

/**
 * Gives a tab an authenticator that keeps discoverable passkeys and checks a PIN.
 * @param {Page} page
 * @returns {Promise<{ devtools: import("playwright-core").CDPSession, authenticatorId: string }>}
 */
export async function addAuthenticator(page) {
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("WebAuthn.enable");
  const options = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
  const { authenticatorId } = await devtools.send("WebAuthn.addVirtualAuthenticator", { options: { protocol: "ctap2", transport: "internal", ...options } });
  return { devtools, authenticatorId };
}
