// The list of Fire and Detonation PDUs.
import { ago, byId, element } from "./dom.js";

const nameOf = (party) => party && (party.marking || party.id);

function sentence({ event, shooter, target, result }) {
  const [who, whom] = [nameOf(shooter), nameOf(target)];
  if (event === "fire") return `${who ?? "Someone"} fires${whom ? ` at ${whom}` : ""}`;
  return `${whom ? `${whom}: ` : ""}${result}${who ? `, from ${who}` : ""}`;
}

// Rows are reused, so that a click or the keyboard's focus outlives a refresh.
function newRow() {
  return byId("event-list").appendChild(
    element("button", "", element("span"), element("span", "quiet"), element("small", "quiet")));
}

export function showEvents(events, onSelect) {
  const list = byId("event-list");
  while (list.children.length > events.length) list.lastChild.remove();
  events.forEach((event, index) => {
    const row = list.children[index] ?? newRow();
    Object.assign(row, { className: `event ${event.event}`, disabled: event.lat === null, onclick: () => onSelect(event) });
    const texts = [sentence(event), ago(event.age), `${event.type_name} · ${event.type} · ${event.endpoint}`];
    texts.forEach((text, at) => (row.children[at].textContent = text));
  });
}
