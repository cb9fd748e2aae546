// Requests to the gateway, and the state of the connection to it.
import { byId } from "./dom.js";

// In a very large exercise, a request about entities waits long for its turn.
const PATIENCE_MS = 60000;

function show(state, words) {
  Object.assign(byId("connection"), { className: state, textContent: words });
  byId("lost").hidden = state !== "lost";
  byId("login").hidden = state !== "locked";
  document.body.classList.toggle("stale", state !== "live");
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.replace(/[^!-~]/g, ""));
});

// Resolves to undefined when the gateway does not answer.
export async function get(path, parameters = {}, form = "json", timeoutMs = PATIENCE_MS) {
  const token = sessionStorage.getItem("token");
  try {
    const response = await fetch(`${path}?${new URLSearchParams(parameters)}`, {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(timeoutMs),
    });
    if (response.status === 401) return show("locked", "Token needed");
    if (!response.ok) return show("lost", "Reconnecting");
    const body = await response[form]();
    show("live", "Live");
    return body;
  } catch {
    return show("lost", "Reconnecting");
  }
}

// Each round waits for the last, so a slow gateway or browser never builds a backlog.
export async function repeat(work, pauseMs) {
  for (;;) {
    if (!document.hidden) await work();
    await new Promise((resolve) => setTimeout(resolve, pauseMs()));
  }
}
