// The capabilities. Each method is the host's operation of the same name, in `host/plugins/hooks/script`.

import { bytesOf } from "./digest.js";
import { ask } from "./host.js";
import { forget } from "./views.js";

/**
 * @param {string} name
 * @param {string} methods
 * @returns {Record<string, (...values: unknown[]) => unknown>}
 */
function capability(name, methods) {
  const method = (/** @type {string} */ key) => [key, ask.bind(null, `${name}.${key}`)];
  return Object.fromEntries(methods.split(" ").map(method));
}

export const host = {
  ...capability("host", "issuer granted hasStep hasAcr mayRedirectTo tenantAttributes"),

  /** @type {(english: string, values?: Record<string, unknown>) => string} */
  translate(english, values = {}) {
    const fill = (/** @type {string} */ mark, /** @type {string} */ name) => (Object.hasOwn(values, name) ? String(values[name]) : mark);
    return ask("host.translate", english).replace(/\{(\w+)\}/g, fill);
  },
};

export const users = capability("users", "byId byUsername byEmail find isTaken recentFailures");
export const userSecrets = capability("userSecrets", "owner get replace");
export const sessions = capability("sessions", "of end");
export const cache = capability("cache", "get set add take increment");
export const seal = capability("seal", "seal unseal");
export const cookies = capability("cookies", "get set");
export const http = capability("http", "allows");
export const headers = capability("headers", "set");
export const mail = capability("mail", "available send");
export const audit = capability("audit", "record");
export const geoip = capability("geoip", "available lookup");
export const jwt = capability("jwt", "verify");
export const webauthn = capability(
  "webauthn",
  "available beginRegistration finishRegistration beginAuthentication credentialId finishAuthentication",
);

/** A change of a user that a hook or the rules for passwords have refused. Its message is for the person. */
export class Refusal extends Error {
  name = "Refusal";
}

/** @param {string} operation */
function changing(operation) {
  return (/** @type {unknown[]} */ ...values) => {
    const answer = ask(operation, ...values);
    if (answer?.refused !== undefined) throw new Refusal(answer.refused);
    forget("login.user");
    return answer;
  };
}

export const provision = {
  ...capability("provision", "created disable enable signOut problem"),
  create: changing("provision.create"),
  update: changing("provision.update"),
};
export const profiles = { update: changing("profiles.update") };

/** @typedef {{ hash?: string, encoding?: "hex" | "base64" | "base64url" }} HmacOptions */

/** @param {unknown} encoding */
function alphabetOf(encoding) {
  if (encoding === "base64" || encoding === "base64url") return encoding;
  throw new TypeError("the encoding is none of hex, base64 and base64url");
}

export const sign = {
  ...capability("sign", "keys jwt"),
  /** @type {(key: string, data: unknown, options?: HmacOptions) => string} */
  hmac(key, data, { hash = "SHA-256", encoding = "hex" } = {}) {
    const tag = Uint8Array.fromBase64(ask("sign.hmac", key, hash, bytesOf(data).toBase64()));
    return encoding === "hex" ? tag.toHex() : tag.toBase64({ alphabet: alphabetOf(encoding), omitPadding: encoding === "base64url" });
  },
  /** @type {(key: string, data: unknown, tag: unknown, options?: HmacOptions) => boolean} */
  verifyHmac(key, data, tag, { hash = "SHA-256", encoding = "hex" } = {}) {
    const alphabet = encoding === "hex" ? undefined : alphabetOf(encoding);
    let bytes = new Uint8Array();
    try {
      bytes = alphabet ? Uint8Array.fromBase64(String(tag), { alphabet }) : Uint8Array.fromHex(String(tag));
    } catch {
      // A tag comes from outside, and one that cannot be read is only wrong.
    }
    return ask("sign.verifyHmac", key, hash, bytesOf(data).toBase64(), bytes.toBase64());
  },
};

export const passwords = {
  set: changing("passwords.set"),
  refusal: "",

  /** @type {(username: string, password: unknown) => unknown} */
  verify(username, password) {
    const { user = null, refusal = "" } = ask("passwords.verify", username, password);
    passwords.refusal = refusal;
    return user;
  },
};
