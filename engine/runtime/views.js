// What the hooks' arguments share: properties that ask the host when they are read.

import { ask } from "./host.js";

/** What has been read since the last page. */
const remembered = new Map();

/** @param {string} [key] By default, all of it. */
export const forget = (key) => void (key ? remembered.delete(key) : remembered.clear());

/**
 * @template Value
 * @param {string} key
 * @param {() => Value} make
 * @returns {Value}
 */
export function once(key, make) {
  if (!remembered.has(key)) remembered.set(key, make());
  return remembered.get(key);
}

/**
 * A refusal must not throw, or a `catch` could swallow it. The host fails the call for what is not text.
 * @param {string} operation
 * @param {unknown[]} values
 */
const refuse = (operation, ...values) => ask(operation, ...values.map((it) => (typeof (it ?? "") === "string" ? it : {})));

/**
 * Makes a hook's argument. It is frozen, so that `token.acess = …` is an error and not a claim that is missing.
 * @template {object} Own
 * @param {string} name The first part of its operations' names.
 * @param {{ facts: string, methods?: string }} asked What is the host's operation and no more.
 * @param {Own} own
 */
export function view(name, { facts, methods }, own) {
  for (const fact of facts.split(" ")) {
    const operation = `${name}.${fact}`;
    Object.defineProperty(own, fact, { enumerable: true, get: () => once(operation, () => ask(operation)) });
  }
  for (const method of methods?.split(" ") ?? []) {
    const isRefusal = method === "deny" || method === "fail";
    Object.defineProperty(own, method, { value: (isRefusal ? refuse : ask).bind(null, `${name}.${method}`) });
  }
  return Object.freeze(own);
}

export const request = view("request", { facts: "address device parameters scopes redirectUri resources hintedUser", methods: "header" }, {});

export function session() {
  return once("session", () => {
    const held = ask("session");
    return held && Object.defineProperty(held, "attributesOf", { value: ask.bind(null, "session.attributesOf") });
  });
}
