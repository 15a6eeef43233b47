// Requests to the service. Addresses are relative, so the page works behind a path prefix.

import { capitalised } from "./format.js";

const TOKEN_KEY = `daswatch token for ${location.pathname}`;
const READ_TIMEOUT_MS = 30_000;

/** A request that failed. `status` is 0 if there was no answer. */
export class ApiError extends Error {
  constructor(status, detail) {
    super(capitalised(detail));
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
export const dataPath = (id, part) => `dashboard/data/streams/${encodeURIComponent(id)}${part}`;
export const eventPath = (id, part = "") => `v1/events/${encodeURIComponent(id)}${part}`;
export const rulePath = (name, part = "") => `v1/rules/${encodeURIComponent(name)}${part}`;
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
export async function get(path, query, signal, patience = READ_TIMEOUT_MS) {
  // A link that has gone silent never fails by itself.
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), patience);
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

export async function send(method, path, body, query) {
  const response = await request(method, path, { body, query });
  return response.status === 204 ? null : response.json();
}

/** A name that is to be part of a path, trimmed. */
export function checkedName(text, what) {
  if (/^\.{0,2}$|\//.test(text.trim())) throw new Error(`A ${what} needs a name, with no “/” in it.`);
  return text.trim();
}
