// Draws Fire and Detonation on the map.
import { colour, keyOf } from "./dom.js";

export const FADE_S = 30;

export const isOnMap = ({ lat, age }) => lat !== null && age < FADE_S;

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

// Each mark fades with age, except the `pinned` one. A Fire points to where its target is now.
export function drawEvents(context, view, events, pinned, entities) {
  const recent = events.filter(isOnMap);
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
