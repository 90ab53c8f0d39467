// The arguments of each hook.

import { ask } from "./host.js";
import { login } from "./login.js";
import { record } from "./records.js";
import { forget, once, request, session, view } from "./views.js";

// These are empty until a script uses them, and so can be part of the snapshot.
const [access, id, userinfo] = ["access", "id", "userinfo"].map((set) =>
  record(ask.bind(null, "token.setClaim", set), () => ask("token.claims", set)),
);
const [grant, sessionAttributes] = ["ropc.grant", "ropc.sessionAttributes"].map((name) => record(ask.bind(null, name)));

const LAZY = {
  factors: { get: () => once("factors", () => ask("token.factors")) },
  lastLoginAt: { get: () => once("lastLoginAt", () => ask("token.lastLoginAt")) },
};

/** Its factors and its last login take reads of the store, which most scripts do not need. */
function userOfToken() {
  const user = ask("token.user");
  return user && Object.defineProperties(user, LAZY);
}

const token = view(
  "token",
  {
    facts: "grantType client acr amr authTime tenant grant",
    methods:
      "deny grantOf addScope removeScope setHeader lifetime setLifetime limitLifetime withholdRefreshToken sealLoginHint",
  },
  {
    request,
    get user() {
      return once("user", userOfToken);
    },
    get session() {
      return session();
    },
    get scopes() {
      return Object.freeze(ask("token.scopes"));
    },
    access,
    id,
    userinfo,
  },
);

const ropc = view(
  "ropc",
  { facts: "username client", methods: "deny identify addAmr startSession" },
  Object.defineProperty(
    { request, grant, sessionAttributes },
    // Not among its keys, so that logging the whole leaves it out.
    "password",
    { get: () => ask("ropc.password") },
  ),
);

const logout = view(
  "logout",
  { facts: "returnUrl returnState", methods: "redirect" },
  {
    get session() {
      return session();
    },
  },
);

const account = view("account", { facts: "user", methods: "entry" }, {});

const event = () => Object.freeze(Object.defineProperty(ask("event.facts"), "user", { get: () => once("user", () => ask("event.user")) }));

const change = view(
  "change",
  { facts: "kind source before after claims client address", methods: "deny" },
  Object.defineProperties(
    {},
    {
      password: { get: () => ask("change.password") },
      amend: {
        value(/** @type {unknown} */ edit) {
          ask("change.amend", edit);
          forget("change.after");
        },
      },
    },
  ),
);

/** Anyone can send anything, so what is not JSON is only nothing. */
function jsonOfBody() {
  const text = ask("route.text");
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

const routed = view(
  "route",
  { facts: "method path query address token", methods: "header text" },
  { json: jsonOfBody, bytes: () => Uint8Array.fromBase64(ask("route.bytes")) },
);

const letter = () => Object.freeze(Object.defineProperty(ask("letter.facts"), "giveUp", { value: ask.bind(null, "letter.giveUp") }));

const scheduled = view("schedule", { facts: "lastSuccessAt" }, {});

/** @type {Record<string, () => unknown[]>} */
export const argumentsOf = {
  login: () => [login],
  accountAction: () => [login, ask("login.action")],
  accountEntries: () => [account],
  loggedOut: () => [logout],
  ropc: () => [ropc],
  updateToken: () => [token],
  onEvent: () => [event()],
  beforeUserChange: () => [change],
  route: () => [routed],
  sendMail: () => [letter()],
  onSchedule: () => [scheduled],
};
