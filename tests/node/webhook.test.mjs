// The library of Standard Webhooks checks two tries at one event, as a receiver got them.

import assert from "node:assert/strict";
import { test } from "node:test";

import { Webhook, WebhookVerificationError } from "standardwebhooks";

/** @type {{ headers: Record<string, string>, body: string }[]} */
const requests = JSON.parse(process.env.REQUESTS ?? "");
const secrets = (process.env.SECRETS ?? "").split(" ");

test("every try verifies with every key, and has the same id", () => {
  assert.deepEqual([requests.length, secrets.length], [2, 2]);
  for (const { headers, body } of requests) {
    for (const secret of secrets) {
      const event = /** @type {{ type: string, timestamp: string }} */ (new Webhook(secret).verify(body, headers));
      assert.equal(event.type, "user.changed");
      assert.ok(Date.parse(event.timestamp) > 0);
    }
    assert.equal(headers["content-type"], "application/json");
    assert.equal(headers["webhook-id"], requests[0].headers["webhook-id"]);
  }
});

test("another body or another key does not", () => {
  const [{ headers, body }] = requests;
  assert.throws(() => new Webhook(secrets[0]).verify(`${body} `, headers), WebhookVerificationError);
  assert.throws(() => new Webhook("whsec_YW5vdGhlcg==").verify(body, headers), WebhookVerificationError);
});
