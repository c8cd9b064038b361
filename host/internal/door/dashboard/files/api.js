// Calls the admin API. The token lives in this tab's session storage, which other origins cannot read.

export class APIError extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} token */
export const signIn = (token) => sessionStorage.setItem("token", token);

/**
 * A template tag that escapes each value as one part of a URL.
 * @param {TemplateStringsArray} parts @param {...(string | number)} values
 */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

/** @param {string} route @param {{method?: string, body?: BodyInit, headers?: Record<string, string>}} options */
export async function send(route, options = {}) {
  const headers = { ...options.headers, Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(`/berth/v1${route}`, { ...options, headers, credentials: "omit", cache: "no-store" });
  if (response.ok) return response;
  const failure = await response.json().catch(() => ({ message: response.statusText }));
  throw new APIError(response.status, failure.message);
}

/** @template T @param {string} route @returns {Promise<T>} */
export const get = async (route) => (await send(route)).json();

/** @template T @param {string} route @param {string} [body] @returns {Promise<T>} */
export const post = async (route, body) => (await send(route, { method: "POST", body })).json();
