// A gate that asks for a phone number if the user has none. The number is stored as not verified.
import { profiles } from "portico";

export const capabilities = ["profiles"];

/** @param {import("portico").Login} login */
export async function login(login) {
  if (login.user.attributes.phone_number) return;
  for (let error; ; error = "Begin with + and your country's code.") {
    const form = await login.prompt({ title: "Your phone number", fields: [{ name: "number", label: "Phone number" }], error });
    const number = form.number.replace(/[\s().-]/g, "");
    if (/^\+[1-9]\d{6,14}$/.test(number)) return profiles.update(login.user, { attributes: { phone_number: number } });
  }
}
