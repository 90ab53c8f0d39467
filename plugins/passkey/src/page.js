// Runs the WebAuthn ceremony that the page was given, and posts the browser's answer with its form.

/**
 * @typedef {object} Task
 * @property {PublicKeyCredentialCreationOptionsJSON} [create]
 * @property {PublicKeyCredentialRequestOptionsJSON} [get]
 * @property {string} failed What to say if the browser gives no answer.
 */

/** @type {Task} */
const task = JSON.parse(document.currentScript?.dataset.json ?? "{}");
const form = document.forms[0];
let pending = new AbortController();

/**
 * A browser runs one ceremony at a time, so this ends the one before.
 * @param {CredentialMediationRequirement} mediation
 * @returns {Promise<void>}
 */
async function ask(mediation) {
  pending.abort();
  pending = new AbortController();
  const { signal } = pending;
  const answer = task.create
    ? await navigator.credentials.create({ signal, publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(task.create) })
    : await navigator.credentials.get({ signal, mediation, publicKey: task.get && PublicKeyCredential.parseRequestOptionsFromJSON(task.get) });
  form.append(Object.assign(document.createElement("input"), { type: "hidden", name: "credential", value: JSON.stringify(answer) }));
  form.submit();
}

/**
 * Has the browser offer passkeys in the username field, where there is one.
 * @returns {Promise<void>}
 */
async function suggest() {
  try {
    if (form.querySelector("[autocomplete~=webauthn]") && (await PublicKeyCredential.isConditionalMediationAvailable())) {
      await ask("conditional");
    }
  } catch {
    // The button still works, and tells what is wrong.
  }
}

/** @returns {void} */
function complain() {
  const alert = document.getElementById("error") ?? Object.assign(document.createElement("p"), { id: "error", className: "alert", role: "alert" });
  alert.textContent = task.failed;
  form.before(alert);
  void suggest();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  ask("optional").catch(complain);
});
// After a refusal, an authenticator that answers by itself would send the same passkey for ever.
if (!document.getElementById("error")) {
  void suggest();
}
