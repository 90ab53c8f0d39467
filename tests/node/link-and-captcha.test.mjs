// A wait that ends by a link on another device, and the widget of a CAPTCHA provider that is a mock.

import assert from "node:assert/strict";
import { createServer } from "node:http";
import { after, test } from "node:test";

import { PASSWORD, beginLogin, claimsAtCallback, inspect, launch, newTab, press, serveCallback, signIn } from "./support.mjs";

const provider = process.env.PROVIDER ?? "";
/** As real widgets do, it finds its element, calls home, shows a frame, and adds a field to the form. */
const WIDGET = `
  const element = document.querySelector(".mock-captcha");
  fetch("${provider}/hello").then(() => element.append(
    Object.assign(document.createElement("iframe"), { src: "${provider}/frame", title: "Challenge", height: 65 })));
  addEventListener("message", ({ data }) => data === "solved" && element.append(
    Object.assign(document.createElement("input"), { type: "hidden", name: "mock-response", value: "solved for " + element.dataset.sitekey })));`;
const FRAME = `<!doctype html><html lang="en"><title>Challenge</title><button onclick="parent.postMessage('solved', '*')">I am</button>`;

const mock = createServer((request, response) => {
  const isScript = request.url === "/api.js";
  response.writeHead(200, { "content-type": isScript ? "text/javascript" : "text/html", "access-control-allow-origin": "*" }).end(isScript ? WIDGET : FRAME);
}).listen(Number(new URL(provider).port), "127.0.0.1");
const [browser, client] = [await launch(), serveCallback()];
after(async () => {
  await browser.close();
  [mock, client].forEach((server) => server.close());
});

test("a link that is confirmed elsewhere lets the waiting page go on by itself", async (context) => {
  const [page, phone] = [await newTab(context, browser), await newTab(context, browser)];
  await beginLogin(page, { acr_values: "link" });
  await page.getByRole("heading", { name: "Check your email" }).waitFor();
  const [link, code] = await page.locator(".codes").allInnerTexts();
  await phone.goto(link.trim());
  await inspect(phone, "Confirm your sign-in");
  await phone.getByLabel("Code on the waiting page").fill(code.trim());
  await press(phone, "Confirm");
  await inspect(phone, "Confirmed");
  assert.deepEqual((await claimsAtCallback(page)).amr, ["email"]);
});

test("a CAPTCHA loads from its origin, and is gone from the page with the password", async (context) => {
  const page = await newTab(context, browser);
  await beginLogin(page, { acr_values: "captcha" });
  await page.frameLocator("iframe").getByRole("button").click();
  await page.locator("[name=mock-response]").waitFor({ state: "attached" });
  await inspect(page, "Are you a person?");
  await press(page, "Continue");
  await page.getByLabel("Password").waitFor();
  const response = await page.reload();
  assert.ok(!`${await response?.headerValue("content-security-policy")} ${await page.content()}`.includes(provider));
  await signIn(page, "member", PASSWORD);
  assert.equal((await claimsAtCallback(page)).acr, "captcha");
});
