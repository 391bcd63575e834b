import { Buffer } from "node:buffer";

export const CLIENT_ID = "loader";
export const CLIENT_SECRET = "client-secret-27";

/** An unsigned JWT, which Kafka's test validator takes. */
export function unsignedToken(claims) {
  const parts = [{ alg: "none" }, { sub: CLIENT_ID, ...claims }];
  return `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".")}.`;
}

/** An OAuth token endpoint on loopback. Tests change its fields as they go. */
export function startTokenEndpoint() {
  const state = { lifetimeSeconds: 600, claims: {}, isDown: false, issued: 0 };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const form = new URLSearchParams(await request.text());
    if (state.isDown) return new Response("", { status: 503 });
    const authorization = request.headers.get("authorization");
    if (authorization !== `Basic ${btoa(`${CLIENT_ID}:${CLIENT_SECRET}`)}`) {
      return Response.json({ error: "invalid_client", error_description: atob(authorization.slice(6)) }, {
        status: 401,
      });
    }
    if (form.get("grant_type") !== "client_credentials") return new Response("", { status: 400 });
    state.issued++;
    const claims = {
      exp: Date.now() / 1000 + state.lifetimeSeconds,
      scope: form.get("scope") ?? "none",
      ...state.claims,
    };
    return Response.json({ access_token: unsignedToken(claims), expires_in: state.lifetimeSeconds });
  });
  const url = `http://127.0.0.1:${server.addr.port}/token`;
  return Object.assign(state, { url, [Symbol.asyncDispose]: () => server.shutdown() });
}
