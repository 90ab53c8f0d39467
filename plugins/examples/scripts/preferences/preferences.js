// A small API, by which an app reads and stores its user's theme.
import { profiles } from "portico";

export const capabilities = ["profiles"];

/**
 * @param {import("portico").RouteRequest} request
 * @returns {import("portico").Reply | undefined}
 */
export function route(request) {
  if (request.path !== "/theme") return;
  const user = request.token?.user;
  if (!user || !request.token?.scopes.includes("profile")) return { status: 401, json: { error: "invalid_token" } };
  if (request.method !== "PUT") return { json: { theme: user.attributes.theme ?? "light" } };
  const theme = request.json()?.theme;
  if (theme !== "light" && theme !== "dark") return { status: 400, json: { error: "Send the theme light or dark." } };
  profiles.update(user, { attributes: { theme } });
  return { json: { theme } };
}
