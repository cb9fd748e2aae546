// Fire and Detonation: the list, and their marks on the map.
import { ago, byId, colour, element, keyOf } from "./dom.js";

const FADE_S = 30;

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

function drawFire(context, [x, y], aim) {
  context.beginPath();
  context.arc(x, y, 5, 0, 2 * Math.PI);
  if (aim) {
    context.moveTo(x, y);
    context.lineTo(...aim);
  }
  context.lineWidth = 1;
  context.stroke();
}

function drawDetonation(context, [x, y]) {
  context.beginPath();
  for (let ray = 0; ray < 8; ray++) {
    const [sin, cos] = [Math.sin((ray * Math.PI) / 4), Math.cos((ray * Math.PI) / 4)];
    context.moveTo(x + 3 * sin, y + 3 * cos);
    context.lineTo(x + 11 * sin, y + 11 * cos);
  }
  context.lineWidth = 2;
  context.stroke();
}

// Marks fade with age, but for the `pinned` one. A shot points at where its target is now.
export function drawEvents(context, view, events, pinned, entities) {
  const recent = events.filter(({ lat, age }) => lat !== null && age < FADE_S);
  context.save();
  Object.assign(context, { shadowColor: colour("page"), shadowBlur: 3 });
  for (const event of pinned ? [...recent, { ...pinned, age: 0 }] : recent) {
    Object.assign(context, { strokeStyle: colour(event.event), globalAlpha: 1 - event.age / FADE_S });
    if (event.event === "fire") {
      const key = event.target && keyOf({ ...event, ...event.target });
      const target = key && entities.find((entity) => entity.key === key);
      drawFire(context, view.project(event), target && view.project(target));
    } else {
      drawDetonation(context, view.project(event));
    }
  }
  context.restore();
}
