// Calls to the member's HTTP API, with the token if there is one.

const tokenKey = "urbcast-token";

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(tokenKey) !== null;

export const setToken = (token) => sessionStorage.setItem(tokenKey, token);

export async function call(path, options = {}) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(tokenKey)}` } : {};
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `HTTP ${response.status}`);
}

export async function get(path) {
  return (await call(path, { signal: AbortSignal.timeout(5000) })).json();
}

// publish uses a batch even for one message: a browser would rewrite a topic
// such as ".." if it were in the path.
export async function publish(messages) {
  const body = messages.map((m) => JSON.stringify(m)).join("\n");
  return (await call("v1/batch", { method: "POST", body })).json();
}
