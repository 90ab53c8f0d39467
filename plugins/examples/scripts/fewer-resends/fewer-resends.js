// Runs `delivered-code`, with no more resends in a login than the client's attribute `max_resends`.

/** @param {import("portico").Login} login */
export async function login(login) {
  const { max_resends } = login.client.attributes;
  await login.run("delivered-code", { options: { max_resends } });
}
