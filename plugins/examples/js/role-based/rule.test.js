import assert from "node:assert/strict";
import { test } from "node:test";
import { next } from "./rule.js";

/** @type {(role: string, end: "success" | "abort") => ReturnType<typeof next>} */
const afterPassword = (role, end) => {
  const login = /** @type {any} */ ({ user: () => ({ roles: () => [role] }) });
  return next({ roles: ["admin"] }, login, { tag: "step-ended", val: { plugin: "password", end: { tag: end } } });
};

test("only listed roles give a code", () => {
  assert.deepEqual(afterPassword("admin", "success"), { tag: "run", val: "otp" });
  assert.deepEqual(afterPassword("guest", "success"), { tag: "success" });
});

test("a cancelled step fails the login", () => {
  assert.equal(afterPassword("guest", "abort").tag, "fail");
});
