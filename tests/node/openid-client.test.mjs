// npm's openid-client, as its documentation uses it.

import assert from "node:assert/strict";
import { test } from "node:test";

import * as client from "openid-client";

import { MEMBER_KEY, callback, issuer, oneTimeCode } from "./support.mjs";

/**
 * @param {string} id
 * @param {(secret: string) => client.ClientAuth} method
 * @returns {Promise<client.Configuration>}
 */
function discover(id, method) {
  const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks];
  return client.discovery(new URL(issuer), id, undefined, method(`${id}-secret-for-tests`), { execute });
}

/**
 * Plays the browser: follows redirects, and fills each page with the next of `forms`.
 * @param {Map<string, string>} cookies
 * @param {URL} start
 * @param {Record<string, string>[]} forms
 * @returns {Promise<URL>}
 */
async function browse(cookies, start, forms) {
  let url = start.href;
  /** @type {URLSearchParams | undefined} */
  let body;
  while (url.startsWith(issuer)) {
    const headers = { cookie: [...cookies.values()].join("; ") };
    const response = await fetch(url, { method: body ? "POST" : "GET", body, headers, redirect: "manual" });
    response.headers.getSetCookie().forEach((line) => cookies.set(line.split("=")[0], line.split(";")[0]));
    const turn = /name="_turn" value="([^"]+)"/.exec(await response.text())?.[1];
    assert.ok(response.status === 303 || (turn && forms.length > 0), `an unexpected page, with status ${response.status}`);
    body = turn ? new URLSearchParams({ _turn: turn, ...forms.shift() }) : undefined;
    url = response.headers.get("location") ?? url;
  }
  assert.deepEqual(forms, []);
  return new URL(url);
}

/**
 * @param {client.Configuration} config
 * @param {Map<string, string>} cookies
 * @param {Record<string, string>} parameters
 * @param {Record<string, string>[]} forms
 * @returns {ReturnType<typeof client.authorizationCodeGrant>}
 */
async function authorize(config, cookies, parameters, forms) {
  const checks = { pkceCodeVerifier: client.randomPKCECodeVerifier(), expectedState: client.randomState(), expectedNonce: client.randomNonce(), maxAge: 300 };
  const url = client.buildAuthorizationUrl(config, {
    redirect_uri: callback,
    code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: "S256",
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    max_age: "300",
    ...parameters,
  });
  return client.authorizationCodeGrant(config, await browse(cookies, url, forms), checks);
}

const PASSWORD = { username: "member", password: "member-password-for-tests" };

for (const method of [client.ClientSecretBasic, client.ClientSecretPost]) {
  test(`login, userinfo, refresh, introspection and revocation with ${method.name}`, async () => {
    const config = await discover("web", method);
    const tokens = await authorize(config, new Map(), { scope: "openid email" }, [PASSWORD]);
    const subject = tokens.claims()?.sub ?? "";
    assert.equal((await client.fetchUserInfo(config, tokens.access_token, subject)).email, "member@example.com");

    const refreshed = await client.refreshTokenGrant(config, tokens.refresh_token ?? "");
    assert.equal(refreshed.claims()?.sub, subject);
    assert.equal((await client.tokenIntrospection(config, refreshed.access_token)).active, true);
    await client.tokenRevocation(config, refreshed.refresh_token ?? "");
    await assert.rejects(client.fetchUserInfo(config, refreshed.access_token, subject), client.WWWAuthenticateChallengeError);
  });
}

test("step-up", async () => {
  const [config, cookies] = [await discover("web", client.ClientSecretBasic), new Map()];
  const first = await authorize(config, cookies, { scope: "openid", acr_values: "password" }, [PASSWORD]);
  const stepUp = { scope: "openid otp", acr_values: "otp", prompt: "login", login_hint: String(first.claims()?.step_up_hint) };
  const second = await authorize(config, cookies, stepUp, [{ otp: oneTimeCode(MEMBER_KEY) }]);
  assert.deepEqual([second.scope, second.claims()?.acr], ["openid otp", "otp"]);
});

test("client credentials", async () => {
  const tokens = await client.clientCredentialsGrant(await discover("service", client.ClientSecretBasic), { scope: "api" });
  assert.equal(tokens.scope, "api");
});
