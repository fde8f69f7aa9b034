// The service's API. Addresses are relative, so the console also works under a proxy's prefix.

const TOKEN_KEY = "enforcer-token"; // kept for this tab only
const PATIENCE_MS = 10000;

export class Failure extends Error {
  /** The status is 0 if no answer came. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN_KEY);

async function exchange(path, options = {}) {
  const headers = {};
  if (hasToken()) {
    // A header holds bytes, and the service compares them with the token's UTF-8.
    const bytes = new TextEncoder().encode(sessionStorage.getItem(TOKEN_KEY));
    headers.Authorization = `Bearer ${String.fromCharCode(...bytes)}`;
  }
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const answer = await fetch(path, { ...options, headers, signal, cache: "no-store" });
    return [answer, await answer.json()];
  } catch {
    throw new Failure(0, "The service does not answer");
  }
}

async function request(path, options) {
  const [answer, body] = await exchange(path, options);
  if (!answer.ok) throw new Failure(answer.status, body.message);
  return body;
}

/** Gives null for a number or account that does not exist. */
async function find(path) {
  try {
    return await request(path);
  } catch (failure) {
    if (failure.status === 400 || failure.status === 404) return null;
    throw failure;
  }
}

const query = (fields) => new URLSearchParams(Object.entries(fields).filter(([, value]) => value));
const post = (path, body) => request(path, { method: "POST", body: JSON.stringify(body) });

export const whoami = () => request("v1/whoami");
export const overview = () => request("v1/overview");
export const plans = () => request("v1/plans");
export const readiness = async () => (await exchange("readyz"))[1];
export const search = (q) => find(`v1/search?${query({ q })}`);
export const sims = (filter, limit, cursor) =>
  request(`v1/subscribers?${query({ ...filter, limit, cursor })}`);
export const rejected = (limit, cursor) => request(`v1/rejected?${query({ limit, cursor })}`);

// A browser drops `.` and `..` from a path, even when they are escaped, and so would ask another route.
const ofSim = async (number, part = "") =>
  /^\.*$/.test(number) ? null : find(`v1/subscribers/${encodeURIComponent(number)}${part}`);

export const status = (number) => ofSim(number);
export const history = (number) => ofSim(number, "/history");
export const usage = (number) => ofSim(number, "/usage");
export const account = (name) => find(`v1/accounts?${query({ account: name })}`);
export const accountHistory = (name) => find(`v1/history?${query({ account: name })}`);

export const preview = (command) => post("v1/preview", command);
export const command = (body) => post("v1/commands", body);
export const retryRejected = () => post("v1/rejected/retry");
