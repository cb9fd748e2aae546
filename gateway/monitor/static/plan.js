// The plan view: entities and events over the backdrop, and the panning and zooming of both.
import { Backdrop } from "./backdrop.js";
import { byId, colour, keyOf, label, surface } from "./dom.js";
import { drawEvents, isOnMap } from "./shots.js";
import { View, narrowing, wrapped } from "./view.js";

// Each entity arrives as seven numbers: its scope (256 times its endpoint's index, plus its exercise),
// ID, latitude, longitude, heading, force, and kind with domain.
const FIELDS = 7;
const FORCES = ["other", "friendly", "opposing", "neutral"];
const MAX_TRAILS = 2000, TRAIL_POINTS = 30, TRAIL_STEP_MS = 500;
const CROWDED = 400, MAX_LABELS = 60;
// An entity nearer than this to the edge of the map counts as out of view.
const EDGE_PIXELS = 16;
const DART = [[0, 1], [0.7, -0.8], [0, -0.4], [-0.7, -0.8]];
const HULL = [[0, 0.8], [0.5, 0.2], [0.5, -0.6], [-0.5, -0.6], [-0.5, 0.2]];
// The scale, in pixels per degree, when the map centres on an event. It shows about 40 km from top to bottom.
const EVENT_SCALE = 1000;

const idText = (id) => [Math.floor(id / 2 ** 32), Math.floor(id / 65536) % 65536, id % 65536].join(":");

export const sideOf = (force) => (force ? FORCES[1 + ((force - 1) % 3)] : FORCES[0]);

function isWellInside(view, place) {
  const [x, y] = view.project(place);
  return Math.min(x, y, view.width - x, view.height - y) > EDGE_PIXELS;
}

// Symbols are drawn in the order given. If they were grouped by force, the last force would hide the others.
function drawSymbols(context, entities) {
  const isCrowded = entities.length > CROWDED;
  const inks = new Map(FORCES.map((side) => [side, colour(side)]));
  Object.assign(context, { strokeStyle: colour("page"), lineWidth: 2, lineJoin: "round" });
  for (const { x, y, heading, flies, side, isSmall } of entities) {
    const size = isCrowded || isSmall ? 3.5 : 9;
    const [sin, cos] = [Math.sin((heading * Math.PI) / 180) * size, Math.cos((heading * Math.PI) / 180) * size];
    context.beginPath();
    for (const [right, ahead] of flies ? DART : HULL) context.lineTo(x + right * cos + ahead * sin, y + right * sin - ahead * cos);
    context.closePath();
    if (!isCrowded) context.stroke();
    context.fillStyle = inks.get(side);
    context.fill();
  }
}

// The map. It makes no requests: its owner sets `markings` and `events`, and calls `update`.
// The report extends it, and overrides `placesToFit`, `drawTrails` and `drawMarks`.
export class Plan {
  entities = [];
  markings = new Map(); // The keys come from `keyOf`. An entity without a marking is labelled with its ID.
  labelled = []; // The entities that had a label when the map was last drawn.
  selected = null;
  events = [];
  backdrop = new Backdrop(() => this.redraw());
  #pinned = null;
  #trails = new Map();
  #trailedAt = 0;
  #centre = { lat: 0, lon: 0, scale: 4 };
  #fitting = true;
  #frame = 0;
  #canvas = byId("plan");

  constructor(onSelect) {
    const canvas = this.#canvas;
    let drag = null;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      drag = { x: event.offsetX, y: event.offsetY, moved: false };
    });
    canvas.addEventListener("pointermove", ({ offsetX: x, offsetY: y }) => {
      if (!drag || (!drag.moved && Math.hypot(x - drag.x, y - drag.y) < 4)) return;
      this.#pan(x - drag.x, y - drag.y);
      drag = { x, y, moved: true };
    });
    canvas.addEventListener("pointerup", (event) => {
      const nearest = drag && !drag.moved && this.#nearest(event.offsetX, event.offsetY);
      if (nearest) onSelect(nearest);
      drag = null;
    });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const [x, y] = [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
      this.#zoom(event.deltaY < 0 ? 1.25 : 0.8, x, y);
    }, { passive: false });
    byId("zoom-in").addEventListener("click", () => this.#zoom(1.6, 0, 0));
    byId("zoom-out").addEventListener("click", () => this.#zoom(1 / 1.6, 0, 0));
    byId("fit").addEventListener("click", () => this.#setFitting(true));
    new ResizeObserver(() => this.#setFitting(this.#fitting)).observe(canvas);
  }

  update(buffer, sources) {
    const values = new Float64Array(buffer);
    this.entities = [];
    for (let at = 0; at < values.length; at += FIELDS) {
      const [scope, number, lat, lon, heading, force, type] = values.subarray(at, at + FIELDS);
      const [endpoint, exercise, id] = [sources[scope >> 8], scope & 255, idText(number)];
      const key = keyOf({ endpoint, exercise, id });
      this.entities.push({ key, endpoint, exercise, id, lat, lon, heading, side: sideOf(force), flies: (type & 255) === 2 });
    }
    if (performance.now() - this.#trailedAt > TRAIL_STEP_MS) this.#extendTrails();
    this.show(this.entities);
  }

  // Takes entities in the form that `update` makes.
  show(entities) {
    this.entities = entities;
    if (this.#fitting) this.#fit(false);
    this.redraw();
  }

  // Centres on an event, which stays marked until Fit is pressed.
  showEvent(event) {
    this.#pinned = event;
    this.#centre = { lat: event.lat, lon: event.lon, scale: Math.max(this.#centre.scale, EVENT_SCALE) };
    this.#setFitting(false);
  }

  // Centres on an entity if it is out of view or near the edge, and otherwise leaves the view alone.
  showEntity({ lat, lon }) {
    if (isWellInside(this.#view, { lat, lon })) return;
    this.#centre = { lat, lon, scale: this.#centre.scale };
    this.#setFitting(false);
  }

  redraw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.draw());
  }

  #extendTrails() {
    this.#trailedAt = performance.now();
    const visible = this.#visible();
    const trailed = visible.length > MAX_TRAILS ? visible.filter((e) => e.key === this.selected) : visible;
    this.#trails = new Map(trailed.map(({ key, lat, lon }) =>
      [key, [...(this.#trails.get(key) ?? []).slice(1 - TRAIL_POINTS), { lat, lon }]]));
  }

  get #view() {
    return new View(this.#centre, this.#canvas.clientWidth, this.#canvas.clientHeight);
  }

  #visible() {
    const view = this.#view;
    return this.entities.filter((entity) => {
      [entity.x, entity.y] = view.project(entity);
      return entity.x > -20 && entity.x < view.width + 20 && entity.y > -20 && entity.y < view.height + 20;
    });
  }

  #nearest(x, y) {
    const distance = (entity) => Math.hypot(entity.x - x, entity.y - y);
    return this.#visible().filter((e) => distance(e) < 18).sort((a, b) => distance(a) - distance(b))[0];
  }

  #setFitting(fitting) {
    this.#fitting = fitting;
    byId("fit").setAttribute("aria-pressed", fitting);
    if (fitting) {
      this.#pinned = null;
      this.#fit(true);
    }
    this.redraw();
  }

  #pan(dx, dy) {
    const { lat, lon, scale, eastScale } = this.#view;
    this.#centre = { lat: Math.max(-90, Math.min(90, lat + dy / scale)), lon: wrapped(lon - dx / eastScale), scale };
    this.#setFitting(false);
  }

  #zoom(factor, x, y) {
    this.#pan(-x, -y);
    this.#centre.scale = Math.max(1, Math.min(2e6, this.#centre.scale * factor));
    this.#pan(x, y);
  }

  // With no entities left, the map keeps the latest shots in view.
  placesToFit() {
    return this.entities.length ? this.entities : this.events.filter(isOnMap);
  }

  // The view holds still until traffic nears its edge or shrinks well inside it.
  #fit(always) {
    const places = this.placesToFit();
    if (!places.length) return;
    const reference = places[0].lon;
    let [south, north, west, east] = [90, -90, 180, -180];
    for (const { lat, lon } of places) {
      const offset = wrapped(lon - reference);
      [south, north] = [Math.min(south, lat), Math.max(north, lat)];
      [west, east] = [Math.min(west, offset), Math.max(east, offset)];
    }
    const [lat, { clientWidth: width, clientHeight: height }] = [(south + north) / 2, this.#canvas];
    const wide = (east - west) * narrowing(lat);
    const scale = Math.max(1, 0.72 * Math.min(width / wide, height / (north - south), 2e5));
    const view = this.#view;
    const hasShrunk = this.entities.length > 0 && scale > 2 * view.scale;
    if (always || hasShrunk || !places.every((place) => isWellInside(view, place))) {
      this.#centre = { lat, lon: wrapped(reference + (west + east) / 2), scale };
    }
  }

  drawTrails(context, view, entities) {
    Object.assign(context, { globalAlpha: 0.4, lineWidth: 1.5 });
    for (const side of FORCES) {
      context.beginPath();
      for (const entity of entities.filter((each) => each.side === side && this.#trails.has(each.key))) {
        context.moveTo(entity.x, entity.y);
        for (const point of this.#trails.get(entity.key).toReversed()) context.lineTo(...view.project(point));
      }
      context.strokeStyle = colour(side);
      context.stroke();
    }
    context.globalAlpha = 1;
  }

  drawMarks(context, view) {
    drawEvents(context, view, this.events, this.#pinned, this.entities);
  }

  draw() {
    const [{ context }, view] = [surface(this.#canvas), this.#view];
    this.backdrop.draw(view);
    const visible = this.#visible();
    this.drawTrails(context, view, visible);
    drawSymbols(context, visible);
    this.drawMarks(context, view);
    Object.assign(context, { strokeStyle: colour("text"), lineWidth: 1.5 });
    const selected = visible.filter((entity) => entity.key === this.selected);
    for (const { x, y } of selected) {
      context.beginPath();
      context.arc(x, y, 14, 0, 2 * Math.PI);
      context.stroke();
    }
    const labelled = (this.labelled = []);
    for (const entity of [...selected, ...(visible.length > MAX_LABELS ? [] : visible)]) {
      if (labelled.some(({ x, y }) => Math.abs(x - entity.x) < 75 && Math.abs(y - entity.y) < 13)) continue;
      labelled.push(entity);
      // A label that would run off the right edge stands to the left of its entity.
      const text = this.markings.get(entity.key) || entity.id;
      const { width } = context.measureText(text);
      const fits = entity.x + 18 + width <= context.canvas.clientWidth;
      label(context, text, fits ? entity.x + 18 : entity.x - 18 - width, entity.y + 4);
    }
  }
}
