// npm's openid-client, as its documentation uses it.

import assert from "node:assert/strict";
import { test } from "node:test";

import * as client from "openid-client";

import { authorize, discover } from "./flows.mjs";
import { MEMBER, MEMBER_KEY, oneTimeCode } from "./support.mjs";

for (const method of [client.ClientSecretBasic, client.ClientSecretPost]) {
  test(`login, userinfo, refresh, introspection and revocation with ${method.name}`, async () => {
    const config = await discover("web", method("web-secret-for-tests"));
    const tokens = await authorize(config, new Map(), { scope: "openid email" }, [MEMBER]);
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
  const [config, cookies] = [await discover("web", client.ClientSecretBasic("web-secret-for-tests")), new Map()];
  const first = await authorize(config, cookies, { scope: "openid", acr_values: "password" }, [MEMBER]);
  const stepUp = { scope: "openid otp", acr_values: "otp", prompt: "login", login_hint: String(first.claims()?.step_up_hint) };
  const second = await authorize(config, cookies, stepUp, [{ otp: oneTimeCode(MEMBER_KEY) }]);
  assert.deepEqual([second.scope, second.claims()?.acr], ["openid otp", "otp"]);
});

test("client credentials", async () => {
  const tokens = await client.clientCredentialsGrant(await discover("service", client.ClientSecretBasic("service-secret-for-tests")), { scope: "api" });
  assert.equal(tokens.scope, "api");
});
