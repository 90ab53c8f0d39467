// Connects an account at another provider to the user, when an application asks with `connect=PROVIDER`.

/** @param {import("portico").Login} login */
export async function login(login) {
  const provider = login.request.parameters.connect;
  const allowed = new Set(login.client.attributes.may_connect);
  if (!allowed.has(provider)) login.fail("This client may not connect that provider.", "invalid_request");
  if (login.user.factors.length) await login.run(login.user.factors);
  if (!login.mayChangeAccount) login.fail("Ask again with prompt=login.", "login_required");
  const text = `${login.client.name} asks to connect your ${provider} account, as a way to sign in as ${login.user.username}.`;
  await login.prompt({ title: "Connect an account", text, submitLabel: "Connect" });
  await login.run("upstream", { options: { provider, connect: true } });
}
