// Chromium, on each page of `portico demo`.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after, test } from "node:test";

import { addAuthenticator, inspect, issuer, launch, newTab, oneTimeCode, press, signIn } from "./support.mjs";

/** @typedef {import("playwright-core").Page} Page */

const PASSWORD = "portico-demo";
const browser = await launch();
after(() => browser.close());

/**
 * @param {Page} page
 * @param {string} username
 * @returns {Promise<void>}
 */
async function enterCodeOf(page, username) {
  const authenticator = await page.context().newPage();
  await authenticator.goto(`${issuer}/demo/authenticator`);
  await page.getByLabel("One-time code").fill(await authenticator.locator(`#${username}`).innerText());
  await authenticator.close();
  await press(page, "Verify");
}

/**
 * @param {import("node:test").TestContext} t
 * @param {string} flow
 * @param {string} username
 * @returns {Promise<Page>}
 */
async function signedIn(t, flow, username) {
  const page = await newTab(t, browser);
  await page.goto(`${issuer}/demo/${flow}`);
  await press(page, "Sign in");
  await signIn(page, username, PASSWORD);
  return page;
}

test("a person signs in, is challenged, steps up and gets through", async (t) => {
  const page = await newTab(t, browser);
  await page.goto(issuer);
  await inspect(page, "Not signed in");
  await press(page, "Sign in");
  await signIn(page, "member", "wrong");
  await page.getByRole("alert").waitFor();
  await inspect(page, "Sign in");
  await signIn(page, "member", PASSWORD);
  await press(page, "Transfer 100 credits");
  await inspect(page, "The API wants more");
  assert.match(await page.locator("#answer").innerText(), /^401.*insufficient_user_authentication/s);

  await press(page, "Step up with a code");
  await inspect(page, "Enter your code");
  assert.equal(await page.getByLabel("Password").count(), 0);
  await enterCodeOf(page, "member");
  await press(page, "Transfer 100 credits");
  await inspect(page, "The transfer went through");
  assert.equal(await page.locator("#amr").innerText(), "pwd otp");

  await press(page, "Sign out");
  await press(page, "Sign in");
  await page.getByLabel("Password").waitFor();
});

test("a newcomer enrols by scanning the QR code", async (t) => {
  const page = await signedIn(t, "step-up", "newcomer");
  await press(page, "Transfer 100 credits");
  await press(page, "Step up with a code");
  await inspect(page, "Set up an authenticator app");
  const picture = await page.getByRole("img", { name: "QR code" }).screenshot({ caret: "initial" });
  const link = new URL(execFileSync("zbarimg", ["--quiet", "--raw", "-"], { input: picture, encoding: "utf8", stdio: "pipe" }));
  assert.equal(`${link.protocol}//${link.host}${decodeURIComponent(link.pathname)}`, "otpauth://totp/Portico demo:newcomer");
  await page.getByLabel("Six-digit code").fill(oneTimeCode(link.searchParams.get("secret") ?? ""));
  await press(page, "Verify");
  await inspect(page, "Save your recovery codes");
  await press(page, "I have saved them");
  assert.equal(await page.locator("#acr").innerText(), "otp");
});

test("the app's own form ends in a single-sign-on session", async (t) => {
  const page = await newTab(t, browser);
  await page.goto(`${issuer}/demo/backchannel`);
  await inspect(page, "The app's own login form");
  await signIn(page, "manager", PASSWORD);
  assert.equal(await page.locator("#acr").innerText(), "backchannel-authentication");
  assert.match(await page.locator("#id-token").innerText(), /"custom1": "from the app's own form"/);
  await page.getByRole("link", { name: "Tenants" }).click();
  await press(page, "Pick an organization");
  assert.equal(await page.locator("#tenant").innerText(), "north");
});

test("a member picks a tenant, and a newcomer is told why not", async (t) => {
  const page = await signedIn(t, "tenants", "member");
  await page.getByLabel("south").check();
  await inspect(page, "Choose an organization");
  await press(page, "Continue");
  assert.deepEqual([await page.locator("#tenant").innerText(), await page.locator("#roles").innerText()], ["south", "viewer"]);

  const refused = await signedIn(t, "tenants", "newcomer");
  await inspect(refused, "You cannot be signed in");
  await refused.getByRole("link", { name: "Back to Demo app" }).click();
  assert.match(await refused.getByRole("alert").innerText(), /access_denied/);
});

test("only the manager gets a second step", async (t) => {
  const member = await signedIn(t, "adaptive", "member");
  assert.equal(await member.locator("#amr").innerText(), "pwd");
  const manager = await signedIn(t, "adaptive", "manager");
  await enterCodeOf(manager, "manager");
  assert.equal(await manager.locator("#amr").innerText(), "pwd otp");
  await manager.goto(`${issuer}/end_session`);
  await inspect(manager, "Sign out?");
});

test("a transfer is approved in a second browser while the first one waits", async (t) => {
  const waiting = await signedIn(t, "approval", "member");
  await press(waiting, "Transfer 10,000 credits");
  const approver = await newTab(t, browser);
  await approver.goto(await waiting.locator("#challenge").innerText());
  await signIn(approver, "manager", PASSWORD);
  await inspect(approver, "Approve this request?");
  await approver.getByRole("link", { name: "All requests" }).click();
  await inspect(approver, "Requests for approval");
  await approver.getByRole("link", { name: "Review" }).click();
  await press(approver, "Approve");
  await waiting.getByRole("heading", { name: "The transfer went through" }).waitFor();

  await press(waiting, "Transfer 100 credits");
  const phone = await newTab(t, browser);
  await phone.goto(await waiting.locator("#challenge").innerText());
  await inspect(phone, "Enter your code");
  // An earlier test has spent the present code, and the next period's passes too.
  await phone.getByLabel("One-time code").fill(oneTimeCode("OBXXE5DJMNXS2ZDFNVXS23LFNVRGK4RB", 30));
  await press(phone, "Verify");
  await inspect(phone, "Confirmed");
  await waiting.getByRole("heading", { name: "The transfer went through" }).waitFor();
  assert.equal(await waiting.locator("#acr").innerText(), "password");
});

test("the mailbox shows a code, and a link that resets the password", async (t) => {
  const page = await signedIn(t, "email", "guest");
  await page.getByText("We sent a six-digit code").waitFor();
  const mailbox = await page.context().newPage();
  await mailbox.goto(`${issuer}/demo/mailbox`);
  await page.getByLabel("One-time code").fill((await mailbox.getByText("is your code").innerText()).slice(0, 6));
  await press(page, "Verify");
  assert.equal(await page.locator("#amr").innerText(), "pwd email");

  await press(page, "Sign out");
  await press(page, "Sign in");
  await page.getByRole("link", { name: "Forgot password?" }).click();
  await inspect(page, "Forgot password?");
  await page.getByLabel("Username").fill("guest");
  await press(page, "Send the link");
  await inspect(page, "Check your email");
  await mailbox.reload();
  await page.goto(await mailbox.getByRole("link").innerText());
  await inspect(page, "Choose a new password");
  await page.getByLabel("New password").fill("another long password");
  await page.getByLabel("once more").fill("another long password");
  await press(page, "Change password");
  await page.getByRole("heading", { name: "Your password is changed" }).waitFor();
});

test("a passkey is created, and then signs in alone", async (t) => {
  const page = await newTab(t, browser);
  await addAuthenticator(page);
  await page.goto(issuer);
  await page.getByRole("link", { name: "Passkey" }).click();
  await press(page, "Create a passkey");
  await signIn(page, "guest", PASSWORD);
  await press(page, "Create a passkey");
  await press(page, "Sign out");
  await press(page, "Sign in with a passkey");
  assert.equal(await page.locator("#amr").innerText(), "hwk user mfa");
});
