// Chromium, with a client that is another site: localhost, beside the server's 127.0.0.1.

import assert from "node:assert/strict";
import { createServer } from "node:http";
import { after, test } from "node:test";

import { MEMBER_KEY, PASSWORD, callback, issuer, launch, newTab, oneTimeCode, press, signIn } from "./support.mjs";

/** @typedef {import("playwright-core").Page} Page */

const { origin, port } = new URL(callback);
const REQUEST = { response_type: "code", client_id: "web", redirect_uri: callback, scope: "openid" };

// The callback passes the browser on to yet another origin, as real clients do.
const site = createServer((request, response) => {
  const url = new URL(request.url ?? "", origin);
  if (url.pathname === "/callback") {
    response.writeHead(303, { location: `http://127.0.0.1:${port}/home${url.search}` }).end();
    return;
  }
  const fields = [...url.searchParams].map(([name, value]) => `<input type="hidden" name="${name}" value="${value}">`);
  const form = `<form method="post" action="${issuer}${url.pathname}">${fields.join("")}<button>Post</button></form>`;
  response.writeHead(200, { "content-type": "text/html" }).end(form);
}).listen(Number(port), "127.0.0.1");
const browser = await launch();
after(async () => {
  await browser.close();
  site.close();
});

/**
 * @param {Page} page
 * @param {Record<string, string>} parameters
 * @returns {Promise<unknown>}
 */
function authorize(page, parameters) {
  return page.goto(`${issuer}/authorize?${new URLSearchParams({ ...REQUEST, ...parameters })}`);
}

/**
 * @param {Page} page
 * @returns {Promise<URLSearchParams>}
 */
async function result(page) {
  await page.waitForURL("**/home?*");
  return new URL(page.url()).searchParams;
}

test("the last redirect reaches the client, without JavaScript too", async (t) => {
  const page = await newTab(t, browser, { javaScriptEnabled: false });
  await authorize(page, { acr_values: "otp" });
  await signIn(page, "member", PASSWORD);
  await page.getByLabel("One-time code").fill(oneTimeCode(MEMBER_KEY));
  await page.keyboard.press("Enter");
  assert.ok((await result(page)).has("code"));
});

test("a cross-site POST finds the session", async (t) => {
  const page = await newTab(t, browser);
  await authorize(page, {});
  await signIn(page, "member", PASSWORD);
  await result(page);

  await page.goto(`${origin}/authorize?${new URLSearchParams({ ...REQUEST, prompt: "none" })}`);
  await press(page, "Post");
  assert.ok((await result(page)).has("code"));

  await page.goto(`${origin}/end_session?client_id=web`);
  await press(page, "Post");
  await press(page, "Sign out");
  await page.getByRole("heading", { name: "You are signed out" }).waitFor();
  await authorize(page, { prompt: "none" });
  assert.equal((await result(page)).get("error"), "login_required");
});

test("tabs, a double click and Back all lead on", async (t) => {
  const first = await newTab(t, browser);
  const second = await first.context().newPage();
  await Promise.all([authorize(first, { state: "first" }), authorize(second, { state: "second" })]);
  await second.getByLabel("Username").fill("member");
  await second.getByLabel("Password").fill(PASSWORD);
  await second.getByRole("button", { name: "Sign in" }).dblclick();
  assert.equal((await result(second)).get("state"), "second");

  await first.reload();
  await signIn(first, "member", PASSWORD);
  assert.equal((await result(first)).get("state"), "first");
  await first.goBack();
  await first.getByRole("link", { name: "Start again" }).click();
  assert.ok((await result(first)).has("code"));
});

test("a waiting page goes on by itself after the callback", async (t) => {
  const page = await newTab(t, browser);
  await authorize(page, { acr_values: "push" });
  const [url] = JSON.parse(await page.locator(".codes").innerText());
  assert.equal((await fetch(url, { method: "POST" })).status, 204);
  assert.ok((await result(page)).has("code"));
});
