import assert from "node:assert/strict";
import { test } from "node:test";
import { decide } from "./rule.js";

test("only closed clients are refused", () => {
  for (const [client, verdict] of [["legacy", "deny"], ["web", "accept"]]) {
    const grant = /** @type {any} */ ({ client: () => ({ id: () => client }) });
    assert.equal(decide({ closed_clients: ["legacy"] }, grant).tag, verdict);
  }
});
