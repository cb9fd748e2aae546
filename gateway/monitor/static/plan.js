// The plan view: an equirectangular map that is true to scale at its centre.
import { byId, colour, surface } from "./dom.js";

const FIELDS = 7; // Scope, ID, latitude, longitude, heading, force, and kind with domain.
const METRES_A_DEGREE = 111195;
const FORCES = ["other", "friendly", "opposing", "neutral"];
const MOST_TRAILS = 2000, TRAIL_POINTS = 30, TRAIL_STEP_MS = 500;
const CROWDED = 400, MOST_LABELS = 60;

const wrapped = (degrees) => ((((degrees + 180) % 360) + 360) % 360) - 180;
const idText = (id) => [Math.floor(id / 2 ** 32), Math.floor(id / 65536) % 65536, id % 65536].join(":");

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

export class Plan {
  entities = [];
  markings = new Map();
  selected = null;
  #trails = new Map();
  #trailedAt = 0;
  #view = { lat: 0, lon: 0, scale: 4 }; // Pixels a degree of latitude.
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
      const key = `${endpoint}/${exercise}/${id}`;
      const side = force ? FORCES[1 + ((force - 1) % 3)] : FORCES[0];
      this.entities.push({ key, endpoint, exercise, id, lat, lon, heading, side, flies: (type & 255) === 2 });
    }
    if (performance.now() - this.#trailedAt > TRAIL_STEP_MS) this.#extendTrails();
    if (this.#fitting) this.#fit(false);
    this.redraw();
  }

  redraw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.#draw());
  }

  #extendTrails() {
    this.#trailedAt = performance.now();
    const visible = this.#visible();
    const trailed = visible.length > MOST_TRAILS ? visible.filter((e) => e.key === this.selected) : visible;
    this.#trails = new Map(trailed.map(({ key, lat, lon }) =>
      [key, [...(this.#trails.get(key) ?? []).slice(1 - TRAIL_POINTS), { lat, lon }]]));
  }

  get #eastScale() {
    return this.#view.scale * Math.max(Math.cos((this.#view.lat * Math.PI) / 180), 0.02);
  }

  #projection() {
    const { lat, lon, scale } = this.#view;
    const [east, x, y] = [this.#eastScale, this.#canvas.clientWidth / 2, this.#canvas.clientHeight / 2];
    return (place) => [x + wrapped(place.lon - lon) * east, y - (place.lat - lat) * scale];
  }

  #visible() {
    const [project, { clientWidth, clientHeight }] = [this.#projection(), this.#canvas];
    return this.entities.filter((entity) => {
      [entity.x, entity.y] = project(entity);
      return entity.x > -20 && entity.x < clientWidth + 20 && entity.y > -20 && entity.y < clientHeight + 20;
    });
  }

  #nearest(x, y) {
    const distance = (entity) => Math.hypot(entity.x - x, entity.y - y);
    return this.#visible().filter((e) => distance(e) < 18).sort((a, b) => distance(a) - distance(b))[0];
  }

  #setFitting(fitting) {
    this.#fitting = fitting;
    byId("fit").setAttribute("aria-pressed", fitting);
    if (fitting) this.#fit(true);
    this.redraw();
  }

  #pan(dx, dy) {
    this.#view.lon = wrapped(this.#view.lon - dx / this.#eastScale);
    this.#view.lat = Math.max(-90, Math.min(90, this.#view.lat + dy / this.#view.scale));
    this.#setFitting(false);
  }

  #zoom(factor, x, y) {
    this.#pan(-x, -y);
    this.#view.scale = Math.max(1, Math.min(2e6, this.#view.scale * factor));
    this.#pan(x, y);
  }

  // The view holds still until traffic nears its edge or shrinks well inside it.
  #fit(always) {
    if (!this.entities.length) return;
    const reference = this.entities[0].lon;
    let [south, north, west, east] = [90, -90, 180, -180];
    for (const { lat, lon } of this.entities) {
      const offset = wrapped(lon - reference);
      [south, north] = [Math.min(south, lat), Math.max(north, lat)];
      [west, east] = [Math.min(west, offset), Math.max(east, offset)];
    }
    const [lat, { clientWidth: width, clientHeight: height }] = [(south + north) / 2, this.#canvas];
    const wide = (east - west) * Math.max(Math.cos((lat * Math.PI) / 180), 0.02);
    const scale = Math.max(1, 0.72 * Math.min(width / wide, height / (north - south), 2e5));
    const inside = this.#visible().filter(({ x, y }) => Math.min(x, y, width - x, height - y) > 16);
    if (always || inside.length < this.entities.length || scale > 2 * this.#view.scale) {
      this.#view = { lat, lon: wrapped(reference + (west + east) / 2), scale };
    }
  }

  #drawGraticule(context, width, height) {
    const { lat, lon, scale } = this.#view;
    const lines = (centre, pixels, size, letters, draw) => {
      const step = roundStep(130 / pixels);
      const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
      for (let n = Math.ceil((centre - size / 2 / pixels) / step); n * step < centre + size / 2 / pixels; n++) {
        const value = letters === "NS" ? n * step : wrapped(n * step);
        if (letters === "NS" && Math.abs(value) > 90) continue;
        draw(Math.round((n * step - centre) * pixels), `${Math.abs(value).toFixed(digits)}°${letters[+(value < 0)]}`);
      }
    };
    const line = (x, y, w, h, label, labelX, labelY) => {
      context.fillStyle = colour("line");
      context.fillRect(x, y, w, h);
      context.fillStyle = colour("quiet");
      context.fillText(label, labelX, labelY);
    };
    lines(lat, scale, height, "NS", (dy, label) => line(0, (height >> 1) - dy, width, 1, label, 6, height / 2 - dy - 4));
    lines(lon, this.#eastScale, width, "EW", (dx, label) => line((width >> 1) + dx, 0, 1, height, label, width / 2 + dx + 4, 14));
    const metres = roundStep((60 * METRES_A_DEGREE) / scale);
    const pixels = (metres / METRES_A_DEGREE) * scale;
    context.fillStyle = colour("text");
    context.fillRect(70, height - 14, pixels, 2);
    for (const x of [70, 68 + pixels]) context.fillRect(x, height - 19, 2, 7);
    context.fillText(metres < 1000 ? `${metres} m` : `${metres / 1000} km`, 76 + pixels, height - 11);
  }

  #drawSide(context, entities, size) {
    const project = this.#projection();
    context.beginPath();
    for (const entity of entities) {
      const trail = this.#trails.get(entity.key) ?? [];
      if (trail.length) context.moveTo(entity.x, entity.y);
      for (const point of trail.toReversed()) context.lineTo(...project(point));
    }
    Object.assign(context, { globalAlpha: 0.4, lineWidth: 1.5 });
    context.stroke();
    context.globalAlpha = 1;
    for (const { x, y, heading, flies } of entities) {
      const [sin, cos] = [Math.sin((heading * Math.PI) / 180) * size, Math.cos((heading * Math.PI) / 180) * size];
      const outline = flies ? [[0, 1], [0.7, -0.8], [0, -0.4], [-0.7, -0.8]]
        : [[0, 0.8], [0.5, 0.2], [0.5, -0.6], [-0.5, -0.6], [-0.5, 0.2]];
      context.beginPath();
      for (const [right, ahead] of outline) context.lineTo(x + right * cos + ahead * sin, y + right * sin - ahead * cos);
      context.fill();
    }
  }

  #draw() {
    const { context, width, height } = surface(this.#canvas);
    this.#drawGraticule(context, width, height);
    const visible = this.#visible();
    for (const side of FORCES) {
      context.fillStyle = context.strokeStyle = colour(side);
      this.#drawSide(context, visible.filter((e) => e.side === side), visible.length > CROWDED ? 3.5 : 9);
    }
    context.fillStyle = context.strokeStyle = colour("text");
    const selected = visible.filter((entity) => entity.key === this.selected);
    for (const { x, y } of selected) {
      context.beginPath();
      context.arc(x, y, 14, 0, 2 * Math.PI);
      context.stroke();
    }
    const labelled = [];
    for (const entity of [...selected, ...(visible.length > MOST_LABELS ? [] : visible)]) {
      if (labelled.some(({ x, y }) => Math.abs(x - entity.x) < 75 && Math.abs(y - entity.y) < 13)) continue;
      labelled.push(entity);
      context.fillText(this.markings.get(entity.key) || entity.id, entity.x + 18, entity.y + 4);
    }
  }
}
