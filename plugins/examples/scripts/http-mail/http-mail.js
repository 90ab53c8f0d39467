// Sends all mail through a service's HTTP API, in place of SMTP.
import { config } from "portico";

export const capabilities = ["http"];

/** @param {import("portico").Letter} letter */
export async function sendMail(letter) {
  const response = await fetch(config.url, {
    method: "POST",
    headers: { authorization: `Bearer ${config.key}`, "content-type": "application/json", "idempotency-key": letter.id },
    body: JSON.stringify({ from: config.from, to: letter.to, subject: letter.subject, text: letter.text }),
    timeoutMs: 4000,
  });
  if (response.status === 422) letter.giveUp("the service does not take this address");
  if (!response.ok) throw new Error(`the service answered with status ${response.status}`);
}
