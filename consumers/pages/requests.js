/** Call the JSON API of the server that served the page, with the desk's token if there is one. */
import { byId } from "./dom.js";
import { toQueryString } from "./routing.js";

export const UNAUTHORIZED = 401;
export const NOT_FOUND = 404;
const FIRST_SERVER_ERROR = 500;

const READ_TIMEOUT_MS = 6_000;
/** Longer than the minute for which a write may wait for the record's other writers. */
const WRITE_TIMEOUT_MS = 72_000;
/** How long `fetchSeldom` keeps an answer. */
const SELDOM_LIFETIME_MS = 30_000;

/** By path, the last request of `fetchSeldom`: its query, when it was sent, and its promise. */
const seldomRequests = new Map();

/** The server's answer that it will not or cannot do what was asked. */
export class ApiError extends Error {
  /** Keep the answer's HTTP status, and the server's reason as the message. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Keep the desk's token for as long as the browser's tab is open. */
export function storeToken(token) {
  // A header can hold only printable ASCII. A token with any other character is wrong anyway.
  sessionStorage.setItem("token", token.trim().replace(/[^ -~]/g, "?"));
}

/**
 * Send a request, and show the sign-in form if the server asks for a token.
 * @param {string} path Relative to `api/`.
 * @param {{query?: object, body?: object}} [options] A body is sent as JSON, in a POST.
 * @returns {Promise<Response>}
 * @throws {ApiError} If the server answers with an error. Any other exception means that it gave
 *   no answer in time, or none that makes sense.
 */
export async function sendRequest(path, { query = {}, body } = {}) {
  const options = {
    headers: {},
    signal: AbortSignal.timeout(body ? WRITE_TIMEOUT_MS : READ_TIMEOUT_MS),
  };
  const token = sessionStorage.getItem("token");
  if (token) options.headers.Authorization = `Bearer ${token}`;
  if (body) {
    options.method = "POST";
    options.headers["Content-Type"] = "application/json";
    options.body = JSON.stringify(body);
  }

  const response = await fetch(`api/${path}?${toQueryString(query)}`, options);
  if (response.status === UNAUTHORIZED) byId("sign-in").hidden = false;
  if (!response.ok) throw new ApiError(response.status, (await response.json()).error);
  return response;
}

/** Fetch the JSON at a path of the API. It throws what `sendRequest` throws. */
export async function fetchJson(path, query) {
  const response = await sendRequest(path, { query });
  return response.json();
}

/**
 * Fetch the JSON at a path of the API, or return the `ApiError` if the request itself is at fault.
 *
 * "No such meter" is an answer to show. A failure of the server or of the network is still thrown.
 */
export async function fetchJsonOrError(path, query) {
  try {
    return await fetchJson(path, query);
  } catch (error) {
    if (error instanceof ApiError && error.status < FIRST_SERVER_ERROR) return error;
    throw error;
  }
}

/**
 * Fetch JSON that is slow to make and slow to change, and cache the answer for 30 seconds.
 *
 * It returns and throws what `fetchJsonOrError` does, except that a missing or wrong token is
 * thrown. The cache holds one query for each path, and is cleared when the route changes.
 */
export function fetchSeldom(path, query = {}) {
  const queryString = toQueryString(query);
  const last = seldomRequests.get(path);
  if (last?.queryString === queryString && Date.now() < last.sentMs + SELDOM_LIFETIME_MS) {
    return last.answer;
  }
  const answer = fetchJsonOrError(path, query).then((result) => {
    if (result instanceof ApiError && result.status === UNAUTHORIZED) throw result;
    return result;
  });
  seldomRequests.set(path, { queryString, sentMs: Date.now(), answer });
  answer.catch(() => seldomRequests.delete(path));
  return answer;
}

/** Post a body as JSON, and return the JSON of the answer. It throws what `sendRequest` throws. */
export async function postJson(path, body) {
  const response = await sendRequest(path, { body });
  return response.json();
}

/** Have the page fetch and show its data again at once. */
export function requestRefresh() {
  dispatchEvent(new Event("refresh"));
}

addEventListener("hashchange", () => seldomRequests.clear());
