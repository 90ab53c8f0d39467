// oidc-provider with its in-memory store, on Portico's routes and with the same clients and claim.

import { generateKeyPairSync } from "node:crypto";
import { createServer } from "node:http";

import Provider from "oidc-provider";

const port = Number(process.argv[2]);
const keys = [generateKeyPairSync("rsa", { modulusLength: 2048 }), generateKeyPairSync("ec", { namedCurve: "P-256" })];
const service = { client_secret: "bench-secret-for-tests", grant_types: ["client_credentials"], response_types: [], redirect_uris: [] };

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [
    { ...service, client_id: "ES256" },
    { ...service, client_id: "RS256" },
    {
      client_id: "app",
      client_secret: service.client_secret,
      grant_types: ["authorization_code", "refresh_token"],
      redirect_uris: ["http://127.0.0.1:9000/callback"],
      id_token_signed_response_alg: "ES256",
    },
  ],
  jwks: { keys: keys.map((pair) => pair.privateKey.export({ format: "jwk" })) },
  routes: { authorization: "/authorize", userinfo: "/userinfo", introspection: "/introspect" },
  claims: { openid: ["sub"], email: ["email"] },
  features: {
    clientCredentials: { enabled: true },
    devInteractions: { enabled: false },
    introspection: { enabled: true, allowedPolicy: () => true },
    // Only a token for a resource can be a JWT, and only an opaque one can be introspected or used at userinfo.
    resourceIndicators: {
      defaultResource: (_, client) => (client.clientId === "app" ? undefined : "https://api.example"),
      getResourceServerInfo: (_context, _resource, client) => ({
        scope: "api",
        accessTokenFormat: "jwt",
        jwt: { sign: { alg: client.clientId === "ES256" ? "ES256" : "RS256" } },
      }),
    },
  },
  extraTokenClaims: () => ({ plan: "standard" }),
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId, email: `${accountId}@example.com` }) }),
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  ttl: { AccessToken: 600, ClientCredentials: 600, Grant: 86_400, IdToken: 600, Interaction: 600, RefreshToken: 86_400, Session: 86_400 },
});

/**
 * Signs in whomever the request's `login_hint` names.
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 * @returns {Promise<void>}
 */
async function interact(request, response) {
  const accountId = String((await provider.interactionDetails(request, response)).params.login_hint);
  const grant = new provider.Grant({ accountId, clientId: "app" });
  grant.addOIDCScope("openid email");
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const answer = provider.callback();
createServer((request, response) => (request.url?.startsWith("/interaction/") ? interact : answer)(request, response)).listen(port, "127.0.0.1");
