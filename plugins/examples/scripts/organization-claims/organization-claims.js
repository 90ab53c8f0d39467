// Adds what the operator has noted of the tenant and the client to the access token.
import { host } from "portico";

/** @param {import("portico").Token} token */
export function updateToken(token) {
  const tenant = token.tenant ? host.tenantAttributes(token.tenant) : {};
  if (tenant.suspended) token.deny("This organization is suspended.");
  token.access.plan = tenant.plan;
  token.access.product = token.client.attributes.product;
}
