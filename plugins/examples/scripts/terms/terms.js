// A gate that has each user accept the terms, and again whenever `version` changes.
import { audit, config, profiles } from "portico";

export const capabilities = ["profiles"];
export const templates = { link: '<p><a href="{{ url }}">Read the terms</a></p>' };

/** @param {import("portico").Login} login */
export async function login(login) {
  const { version, url } = config;
  if (!version) throw new Error("set `version` in the config");
  if (login.user.attributes.terms_version === version) return;
  const form = await login.prompt({
    title: "Terms of use",
    template: { name: "link", data: { url } },
    fields: [{ name: "accepted", label: "I accept these terms", type: "checkbox" }],
  });
  if (!form.accepted) login.deny("You need to accept the terms to go on.");
  profiles.update(login.user, { attributes: { terms_version: version } });
  audit.record("accepted", { user: login.user, data: { version } });
}
