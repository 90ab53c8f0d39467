// Connects the rule to the host.

import * as host from "portico:plugin/host@1.1.0";
import { shape } from "./rule.js";

/** @type {() => import("./rule.js").Config} */
const config = () => ({ roles: ["admin", "manager"], ...JSON.parse(host.config()) });

/** @type {typeof import("portico:plugin/update-token@1.1.0")} */
export const updateToken = { update: (response) => shape(config(), response) };

/** @type {typeof import("portico:plugin/descriptor@1.1.0")} */
export const descriptor = {
  describe: () => ({
    name: "staff-claim",
    version: "0.1.0",
    title: "",
    capabilities: [],
    configSchema: JSON.stringify({
      type: "object",
      properties: { roles: { type: "array", items: { type: "string" } } },
      additionalProperties: false,
    }),
    files: [],
    properties: "{}",
  }),

  // Runs at load, so that the operator learns of a mistake before anybody signs in.
  checkConfig() {
    for (const [key, value] of Object.entries(config())) {
      if (key !== "roles") throw { key, message: "unknown key; there is only `roles`" };
      if (!Array.isArray(value) || value.some((item) => typeof item !== "string")) {
        throw { key, message: "expected a list of names" };
      }
    }
  },
};
