// Requests to the public API. Addresses are relative, so the page works behind a path prefix.

const TOKEN_KEY = `daswatch token for ${location.pathname}`;
const READ_TIMEOUT_MS = 10_000;

/** A request that failed. `status` is 0 if there was no answer. */
export class ApiError extends Error {
  constructor(status, detail) {
    super(detail.charAt(0).toUpperCase() + detail.slice(1));
    this.status = status;
  }
}

let token = "";
try {
  token = sessionStorage.getItem(TOKEN_KEY) ?? "";
} catch {
  // Storage is blocked, so the token lasts until the page is reloaded.
}

export const hasToken = () => token !== "";

export function setToken(value) {
  token = value;
  try {
    sessionStorage.setItem(TOKEN_KEY, value);
  } catch {
    // As above.
  }
}

export const streamPath = (id, part = "") => `v1/streams/${encodeURIComponent(id)}${part}`;
export const modelPath = (name) => `v1/models/${encodeURIComponent(name)}`;

async function refusal(response) {
  const problem = await response.json().catch(() => null);
  return new ApiError(response.status, problem?.detail ?? `the answer was HTTP ${response.status}`);
}

/** The response, with its body unread. Members of `query` that are null are left out. */
export async function request(method, path, { query = {}, body, signal } = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  const headers = {};
  if (token) headers.Authorization = `Bearer ${token}`;
  if (body) headers["Content-Type"] = "application/json";
  const address = given.length ? `${path}?${new URLSearchParams(given)}` : path;
  const options = { method, headers, signal, body: JSON.stringify(body), cache: "no-store" };
  const response = await fetch(address, options).catch((error) => {
    throw error.name === "AbortError" ? error : new ApiError(0, "the service does not answer");
  });
  if (!response.ok) throw await refusal(response);
  return response;
}

/** Read JSON. Nothing is returned once `signal` has aborted, so no answer is ever out of place. */
export async function get(path, query, signal) {
  // A link that has gone silent never fails by itself.
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), READ_TIMEOUT_MS);
  try {
    const answer = await (await request("GET", path, { query, signal: timeout.signal })).json();
    signal?.throwIfAborted();
    return answer;
  } catch (error) {
    signal?.throwIfAborted();
    throw error instanceof ApiError ? error : new ApiError(0, "the service does not answer");
  } finally {
    clearTimeout(timer);
  }
}

export async function send(method, path, body) {
  const response = await request(method, path, { body });
  return response.status === 204 ? null : response.json();
}
