// The module `portico`, the globals, and what the engine calls. `portico.d.ts` describes them for authors.

import { Refusal } from "./capabilities.js";
import { console } from "./console.js";
import { subtle } from "./digest.js";
import { Headers, fetch } from "./fetch.js";
import { argumentsOf } from "./hooks.js";
import { ask, engine, expectAwaits } from "./host.js";
import { StepError, passOn, proceed } from "./login.js";
import { compiling, placeOfHook, report } from "./mistakes.js";
import { crypto, random } from "./random.js";
import { flush } from "./records.js";
import { TextDecoder, TextEncoder } from "./text.js";
import { URL, URLSearchParams } from "./url.js";

export * from "./capabilities.js";
export { StepError };

/** @type {unknown} */
export let config;

/**
 * How each hook that can refuse passes on a `Refusal` that the script has not caught.
 * @type {Record<string, string>}
 */
const REFUSALS = { login: "login.deny", accountAction: "login.deny", ropc: "ropc.deny", updateToken: "token.deny" };

const FACTS = "name version title capabilities perGrant guardedScopes configSchema templates pageScripts messages".split(" ");

/**
 * Runs a hook until it has ended, or the host ends the call.
 * @param {Function} hook
 * @param {unknown[]} values
 */
function complete(hook, values) {
  /** @type {{ value: unknown } | { error: unknown } | undefined} */
  let end;
  const result = hook(...values);
  if (result instanceof Promise) {
    result.then(
      (value) => void (end = { value }),
      (error) => void (end = { error }),
    );
  } else {
    end = { value: result };
  }
  do {
    engine.drain();
    if (end && "error" in end) throw end.error;
  } while (proceed(end !== undefined));
  if (!end) return engine.fail("it awaits a promise that never settles", placeOfHook(hook));
  expectAwaits("", placeOfHook(hook));
  return end.value;
}

/**
 * Elsewhere `false` or an error refuses. A function, a generator or a thenable is work that has not been done.
 * @param {any} value What a hook has returned.
 */
const isMistaken = (value) =>
  value !== undefined &&
  (value === false || value instanceof Error || [value, value?.next, value?.then].some((it) => typeof it === "function"));

/** @param {Record<string, unknown>} module */
function describe(module) {
  const functions = [...Object.keys(argumentsOf), "checkConfig"];
  const misfits = functions.filter((name) => name in module && typeof module[name] !== "function");
  engine.drain();
  engine.forgotten("");
  ask("describe", { misfits, ...Object.fromEntries(FACTS.map((name) => [name, module[name]])) });
}

/**
 * @param {Record<string, any>} module
 * @param {string} name
 */
function run(module, name) {
  if (name === "describe") return describe(module);
  const hook = module[name];
  try {
    const value = complete(hook, name === "checkConfig" ? [config] : argumentsOf[name]());
    if (isMistaken(value)) {
      engine.fail(`what \`${name}\` returns decides nothing; to refuse, call \`deny\` or throw`, placeOfHook(hook));
    }
    flush();
    if (name === "route" && value !== undefined) ask("route.reply", value);
  } catch (error) {
    if (error instanceof StepError) passOn(error);
    if (error instanceof Refusal && name in REFUSALS) ask(REFUSALS[name], error.message);
    report(error, placeOfHook(hook));
  }
}

engine.entries = { run, report, compiling, configure: (/** @type {unknown} */ value) => (config = value) };
Object.assign(globalThis, { console, crypto: { ...crypto, subtle }, fetch, Headers, TextDecoder, TextEncoder, URL, URLSearchParams });
Math.random = random;
Error.stackTraceLimit = 16;
