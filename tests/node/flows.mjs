// A browser without scripts for openid-client, and its code flow.

import assert from "node:assert/strict";

import * as client from "openid-client";

import { callback, issuer } from "./support.mjs";

/** @typedef {Map<string, string>} Cookies */

/**
 * @param {string} id
 * @param {client.ClientAuth} authentication
 * @param {client.DiscoveryRequestOptions} [options]
 * @returns {Promise<client.Configuration>}
 */
export function discover(id, authentication, options) {
  const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks, ...(options?.execute ?? [])];
  return client.discovery(new URL(issuer), id, undefined, authentication, { ...options, execute });
}

/**
 * Follows redirects, and fills each page with the next of `forms`. It ends at the client, or on a page
 * that asks for nothing.
 * @param {Cookies} cookies
 * @param {URL} start
 * @param {Record<string, string>[]} forms
 * @returns {Promise<URL | Request>}
 */
export async function browse(cookies, start, forms) {
  let url = start.href;
  /** @type {URLSearchParams | undefined} */
  let body;
  while (url.startsWith(issuer)) {
    const headers = { cookie: [...cookies.values()].join("; ") };
    const response = await fetch(url, { method: body ? "POST" : "GET", body, headers, redirect: "manual" });
    response.headers.getSetCookie().forEach((line) => cookies.set(line.split("=")[0], line.split(";")[0]));
    const html = await response.text();
    assert.ok(response.status < 400, html);
    const hidden = Object.fromEntries([...html.matchAll(/type="hidden" name="([^"]+)" value="([^"]*)"/g)].map((match) => match.slice(1)));
    if (response.status === 200 && !hidden._turn) {
      assert.deepEqual(forms, []);
      return new Request(callback, { method: "POST", body: new URLSearchParams(hidden) });
    }
    assert.ok(response.status === 303 || forms.length > 0, html);
    body = hidden._turn ? new URLSearchParams({ ...hidden, ...forms.shift() }) : undefined;
    url = response.headers.get("location") ?? url;
  }
  assert.deepEqual(forms, []);
  return new URL(url);
}

/**
 * @typedef {object} Variation
 * @property {(config: client.Configuration, parameters: Record<string, string>) => URL | Promise<URL>} [build]
 * @property {client.DPoPHandle} [DPoP]
 */

/**
 * @param {client.Configuration} config
 * @param {Cookies} cookies
 * @param {Record<string, string>} parameters
 * @param {Record<string, string>[]} forms
 * @param {Variation} [variation]
 * @returns {ReturnType<typeof client.authorizationCodeGrant>}
 */
export async function authorize(config, cookies, parameters, forms, { build = client.buildAuthorizationUrl, DPoP } = {}) {
  const checks = { pkceCodeVerifier: client.randomPKCECodeVerifier(), expectedState: client.randomState(), expectedNonce: client.randomNonce(), maxAge: 300 };
  const url = await build(config, {
    redirect_uri: callback,
    scope: "openid",
    code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: "S256",
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    max_age: "300",
    ...parameters,
  });
  return client.authorizationCodeGrant(config, await browse(cookies, url, forms), checks, undefined, { DPoP });
}
