// npm's openid-client, with each further feature that both it and the server have.

import assert from "node:assert/strict";
import { test } from "node:test";

import * as jose from "jose";
import * as client from "openid-client";

import { authorize, browse, discover } from "./flows.mjs";
import { MEMBER, MEMBER_KEY, issuer, oneTimeCode } from "./support.mjs";

const key = await jose.importPKCS8(process.env.PRIVATE_KEY ?? "", "ES256");
const config = await discover("web", client.PrivateKeyJwt(key));
/** @type {import("./flows.mjs").Cookies} */
const signedIn = new Map();
const first = await authorize(config, signedIn, {}, [MEMBER]);

test("private_key_jwt at every endpoint", async () => {
  const tokens = await client.clientCredentialsGrant(config);
  assert.equal((await client.tokenIntrospection(config, tokens.access_token)).active, true);
  await client.tokenRevocation(config, tokens.access_token);
  assert.equal((await client.tokenIntrospection(config, tokens.access_token)).active, false);
});

test("RFC 8414 metadata", async () => {
  const plain = await discover("web", client.PrivateKeyJwt(key), { algorithm: "oauth2" });
  assert.equal(plain.serverMetadata().token_endpoint, `${issuer}/token`);
});

test("pushed requests, signed requests, and both", async () => {
  /** @type {NonNullable<import("./flows.mjs").Variation["build"]>[]} */
  const builders = [
    client.buildAuthorizationUrlWithPAR,
    (config, parameters) => client.buildAuthorizationUrlWithJAR(config, parameters, key),
    async (config, parameters) => client.buildAuthorizationUrlWithPAR(config, (await client.buildAuthorizationUrlWithJAR(config, parameters, key)).searchParams),
  ];
  for (const build of builders) {
    assert.equal((await authorize(config, signedIn, {}, [], { build })).claims()?.sub, first.claims()?.sub);
  }
});

/**
 * openid-client signs the object, and jose encrypts it.
 * @param {string} alg
 * @param {string} enc
 * @returns {Promise<import("./flows.mjs").Variation>}
 */
async function encrypting(alg, enc) {
  /** @type {jose.JSONWebKeySet} */
  const { keys } = await (await fetch(`${issuer}/jwks`)).json();
  const jwk = keys.find((key) => key.use === "enc") ?? {};
  return {
    async build(config, parameters) {
      const url = await client.buildAuthorizationUrlWithJAR(config, parameters, key);
      const signed = new jose.CompactEncrypt(Buffer.from(url.searchParams.get("request") ?? ""));
      url.searchParams.set("request", await signed.setProtectedHeader({ alg, enc, cty: "JWT", kid: jwk.kid }).encrypt(await jose.importJWK(jwk, alg)));
      return url;
    },
  };
}

test("encrypted request objects, by every algorithm that discovery lists", async () => {
  const { request_object_encryption_alg_values_supported: algs = [], request_object_encryption_enc_values_supported: encs = [] } = config.serverMetadata();
  assert.equal(algs.length * encs.length, 8);
  for (const alg of algs) {
    for (const enc of encs) {
      await authorize(config, signedIn, {}, [], await encrypting(alg, enc));
    }
  }
});

test("a step-up hint travels in an encrypted request object", async () => {
  const stepUp = { acr_values: "otp", prompt: "login", login_hint: String(first.claims()?.step_up_hint) };
  const tokens = await authorize(config, signedIn, stepUp, [{ otp: oneTimeCode(MEMBER_KEY) }], await encrypting("RSA-OAEP-256", "A256GCM"));
  assert.equal(tokens.claims()?.acr, "otp");
});

test("form_post, and code id_token in a fragment and in a form", async () => {
  await authorize(config, signedIn, { response_mode: "form_post" }, []);
  const hybrid = await discover("web", client.PrivateKeyJwt(key), { execute: [client.useCodeIdTokenResponseType] });
  for (const response_mode of ["fragment", "form_post"]) {
    assert.equal((await authorize(hybrid, signedIn, { response_mode }, [])).claims()?.sub, first.claims()?.sub);
  }
});

test("DPoP", async () => {
  const DPoP = client.getDPoPHandle(config, await client.randomDPoPKeyPair());
  /** @type {import("./flows.mjs").Variation["build"]} */
  const build = (config, parameters) => client.buildAuthorizationUrlWithPAR(config, parameters, { DPoP });
  const tokens = await authorize(config, signedIn, {}, [], { build, DPoP });
  const refreshed = await client.refreshTokenGrant(config, tokens.refresh_token ?? "", undefined, { DPoP });
  assert.equal(refreshed.token_type, "dpop");
  await client.fetchUserInfo(config, refreshed.access_token, first.claims()?.sub ?? "", { DPoP });
  await assert.rejects(client.fetchUserInfo(config, refreshed.access_token, client.skipSubjectCheck), client.WWWAuthenticateChallengeError);
});

test("consent, a resource indicator and an opaque token", async () => {
  const third = await discover("opaque", client.PrivateKeyJwt(key));
  const tokens = await authorize(third, signedIn, { resource: "https://api.example" }, [{ _confirm: "yes" }]);
  assert.doesNotMatch(tokens.access_token, /\./);
  assert.equal((await client.tokenIntrospection(third, tokens.access_token)).aud, "https://api.example");
});

test("the device grant", async () => {
  const device = await client.initiateDeviceAuthorization(config, { scope: "openid" });
  const polling = client.pollDeviceAuthorizationGrant(config, device);
  await browse(new Map(), new URL(device.verification_uri_complete ?? ""), [MEMBER, { _confirm: "yes" }]);
  assert.equal((await polling).claims()?.sub, first.claims()?.sub);
});

test("logout", async () => {
  const home = "http://127.0.0.1:9000/";
  const url = client.buildEndSessionUrl(config, { id_token_hint: first.id_token ?? "", post_logout_redirect_uri: home });
  assert.equal(String(await browse(signedIn, url, [])), home);
  await assert.rejects(authorize(config, signedIn, { prompt: "none" }, []), { error: "login_required" });
});
