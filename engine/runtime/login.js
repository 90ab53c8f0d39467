// The argument of `login` and `accountAction`.
//
// A pause, such as a page, is put to the host only when the script has nothing else left to do. The host
// either ends the call there, or answers from the journal. So jobs run in the same order each time.

import { Headers } from "./fetch.js";
import { ask, engine, expectAwaits, here, json } from "./host.js";
import { report } from "./mistakes.js";
import { flush, record } from "./records.js";
import { forget, request, session, view } from "./views.js";

/** A step that did not succeed. */
export class StepError extends Error {
  name = "StepError";

  /**
   * @param {{ plugin: string, reason: string, message: string, code?: string, audience?: string }} end
   * @param {string} stack
   */
  constructor({ message, ...end }, stack) {
    super(message);
    Object.assign(this, end);
    Object.defineProperty(this, "stack", { value: stack });
  }
}

/** Stands for a typed password, which stays in the host. As text it is a mark that the host fills in. */
class Password {
  #mark;

  /** @param {{ mark: string, length: number }} typed */
  constructor({ mark, length }) {
    this.#mark = mark;
    this.length = length;
    Object.freeze(this);
  }

  /** @param {unknown} other */
  equals(other) {
    return ask("password.equals", this, other);
  }

  toString() {
    return this.#mark;
  }

  toJSON() {
    return this.#mark;
  }
}

/**
 * @typedef {object} Pause
 * @property {string} operation
 * @property {string} values As JSON.
 * @property {string} stack
 * @property {Promise<unknown>} promise
 * @property {(answer: any) => void} resume
 */

/** @type {Pause | undefined} */
let pending;

/** Fails if the script has gone on without waiting for a pause. */
function expectNoPause() {
  if (pending) engine.fail("the login went on while this was waiting; `await` each step and page in turn", pending.stack);
}

/**
 * @param {string} operation
 * @param {unknown[]} values
 * @param {(answer: any, stack: string) => unknown} read
 */
function pause(operation, values, read) {
  expectNoPause();
  const [stack, written] = [here(), json(values)];
  const { promise, resolve, reject } = Promise.withResolvers();
  const resume = (/** @type {unknown} */ answer) => {
    try {
      resolve(read(answer, stack));
    } catch (error) {
      reject(error);
    }
  };
  pending = { operation, values: written, stack, promise, resume };
  return promise;
}

/**
 * Puts the pause that the script waits for to the host. False if there is none.
 * @param {boolean} hasReturned Whether the hook has already ended.
 */
export function proceed(hasReturned) {
  if (!pending) return false;
  if (hasReturned || !engine.isAwaited(pending.promise)) expectNoPause();
  const { operation, values, stack, resume } = pending;
  flush();
  const answer = engine.ask(operation, values, stack);
  pending = undefined;
  forget();
  engine.letTimePass();
  resume(answer);
  return true;
}

/** @param {{ fields: object, passwords: Record<string, { mark: string, length: number }> }} form */
function formOf({ fields, passwords }) {
  const handles = Object.entries(passwords).map(([name, typed]) => [name, new Password(typed)]);
  return { ...fields, ...Object.fromEntries(handles) };
}

/** @param {{ headers: [string, string][], body: string }} end */
function endOfWait(end) {
  const headers = new Headers(end.headers);
  return { ...end, headers, byLink: headers.has("portico-link"), json: () => JSON.parse(end.body) };
}

/** @type {(end: ConstructorParameters<typeof StepError>[0], stack: string) => string} */
function endOfStep(end, stack) {
  if (end.reason) throw new StepError(end, stack);
  return end.plugin;
}

/**
 * An outcome that is not a refusal, and so must not skip what the script has forgotten to await.
 * @param {string} operation
 */
function leaving(operation) {
  return (/** @type {unknown} */ value) => {
    expectNoPause();
    try {
      expectAwaits(here());
    } catch (error) {
      report(error);
    }
    ask(operation, value);
  };
}

/**
 * A step's failure that the script has not caught becomes its own, as in a plugin that does not handle it.
 * @param {StepError & { reason?: string, code?: string, audience?: string }} error
 */
export function passOn({ reason, message, code, audience }) {
  if (reason === "unavailable") leaving("login.fallback")(message);
  if (reason === "chosen" || reason === "cancelled") ask("login.left", reason === "cancelled");
  ask(audience === "client" ? "login.fail" : "login.deny", message, code);
}

const facts = "id acr requestedAcrs loginHint client user amr tenant canPrompt mayEnrol mayChangeAccount isGate maxAge options";
const methods = "deny fail addAmr selectTenant reuseFor setVerifiedAt endSessionOnSuccess grantOf";

/** @param {string} operation */
function changingTheUser(operation) {
  return (/** @type {unknown} */ value) => {
    forget();
    return ask(operation, value);
  };
}

export const login = view(
  "login",
  { facts: `${facts} returnUrl returnState callbackUrl linkUrl`, methods },
  {
    request,
    get session() {
      return session();
    },
    grant: record(ask.bind(null, "login.grant")),
    sessionAttributes: record(ask.bind(null, "login.sessionAttributes")),
    identify: changingTheUser("login.identify"),
    adoptSession: changingTheUser("login.adoptSession"),
    /** @type {(steps: unknown, options?: unknown) => Promise<unknown>} */
    run: (steps, options = {}) => pause("login.run", [[steps].flat(), options], endOfStep),
    prompt: (/** @type {unknown} */ page) => pause("login.prompt", [page], formOf),
    wrong: (/** @type {unknown} */ page) => pause("login.wrong", [page], formOf),
    redirect: (/** @type {unknown} */ url) => pause("login.redirect", [url], (parameters) => parameters),
    wait: (/** @type {{ seconds: unknown }} */ { seconds, ...page }) => pause("login.wait", [page, seconds], endOfWait),
    alternative: leaving("login.alternative"),
    fallback: leaving("login.fallback"),
  },
);
