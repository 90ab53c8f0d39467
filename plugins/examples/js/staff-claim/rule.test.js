import assert from "node:assert/strict";
import { test } from "node:test";
import { shape } from "./rule.js";

test("only listed roles are staff", ({ mock }) => {
  for (const [role, claim] of [["admin", "true"], ["guest", "false"]]) {
    const setClaim = mock.fn();
    shape({ roles: ["admin"] }, /** @type {any} */ ({ user: () => ({ roles: () => [role] }), setClaim }));
    assert.deepEqual(setClaim.mock.calls[0].arguments, ["access-token", "staff", claim]);
  }
});
