// Requests to the gateway, and the state of the connection to it.
import { byId } from "./dom.js";

// In a very large exercise, a request about entities can wait a long time for its turn.
const TIMEOUT_MS = 60000;

const storedToken = () => sessionStorage.getItem("token");

function showState(state, words) {
  Object.assign(byId("connection"), { className: state, textContent: words });
  byId("lost").hidden = state !== "lost";
  byId("login").hidden = state !== "locked";
  document.body.classList.toggle("stale", state !== "live");
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header can only hold printable ASCII, and a pasted token often ends with a space.
  sessionStorage.setItem("token", byId("token").value.replace(/[^!-~]/g, ""));
  byId("token-error").hidden = true;
});

// Resolves to `{ok, body}`, or to undefined if the gateway does not answer or wants its token.
// A refusal's body has the `error` to show.
async function request(url, { form = "json", timeoutMs = TIMEOUT_MS, ...options } = {}) {
  const token = storedToken();
  try {
    const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
    const response = await fetch(url, { ...options, headers, signal: AbortSignal.timeout(timeoutMs) });
    if (response.status === 401) {
      // If the user has entered another token since, this answer says nothing about it.
      if (token === storedToken()) byId("token-error").hidden = token === null;
      return showState("locked", "Token needed");
    }
    return { ok: response.ok, body: await response[response.ok ? form : "json"]() };
  } catch {
    return showState("lost", "Reconnecting");
  }
}

// Fetches the answer to a question that the user has typed, which the gateway may refuse.
export const ask = (path, parameters, options) => request(`${path}?${new URLSearchParams(parameters)}`, options);

export const post = (path, body) =>
  request(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

// Fetches the page's own data. Resolves to undefined unless the gateway supplies it.
export async function get(path, parameters = {}, form = "json", timeoutMs = TIMEOUT_MS) {
  const answer = await ask(path, parameters, { form, timeoutMs });
  if (!answer) return undefined;
  if (!answer.ok) return showState("lost", "Reconnecting");
  showState("live", "Live");
  return answer.body;
}

// Each round waits for the last, so a slow gateway or browser never builds a backlog.
// An error in one round goes to the console, and does not freeze that part of the page for good.
export async function repeat(work, pauseMs) {
  for (;;) {
    if (!document.hidden) await work().catch(reportError);
    await new Promise((resolve) => setTimeout(resolve, pauseMs()));
  }
}
