// Connects the rule to the host.

import * as host from "portico:plugin/host@1.1.0";
import { decide } from "./rule.js";

/** @type {() => import("./rule.js").Config} */
const config = () => ({ closed_clients: [], ...JSON.parse(host.config()) });

/** @type {typeof import("portico:plugin/ropc@1.1.0")} */
export const ropc = { authenticate: (grant) => decide(config(), grant) };

/** @type {typeof import("portico:plugin/descriptor@1.1.0")} */
export const descriptor = {
  describe: () => ({
    name: "client-gate",
    version: "0.1.0",
    title: "",
    capabilities: [],
    configSchema: JSON.stringify({
      type: "object",
      properties: { closed_clients: { type: "array", items: { type: "string" } } },
      additionalProperties: false,
    }),
    files: [],
    properties: "{}",
  }),

  // Runs at load, so that the operator learns of a mistake before anybody signs in.
  checkConfig() {
    for (const [key, value] of Object.entries(config())) {
      if (key !== "closed_clients") throw { key, message: "unknown key; there is only `closed_clients`" };
      if (!Array.isArray(value) || value.some((item) => typeof item !== "string")) {
        throw { key, message: "expected a list of names" };
      }
    }
  },
};
