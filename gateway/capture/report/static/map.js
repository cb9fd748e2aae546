// The monitor's map, showing recorded tracks in place of live traffic.
import { byId, colour, surface } from "../../../monitor/static/dom.js";
import { Plan } from "../../../monitor/static/plan.js";
import { lastIndexAt } from "./tracks.js";

// The last TAIL_S seconds of each track are drawn boldly, unless there are more than MAX_TAILS entities.
const TAIL_S = 60, MAX_TAILS = 400;
// The whole tracks are drawn in slices this long, so that a large exercise never blocks the page.
const SLICE_MS = 8;

// Strokes a line through places. It breaks where the line leaves one edge of the world for the other.
function stroke(context, view, places, ink) {
  let [lastX, lastY] = [Infinity, Infinity];
  context.beginPath();
  places.forEach((place, at) => {
    const [x, y] = view.project(place);
    if (Math.abs(x - lastX) + Math.abs(y - lastY) < 1.5 && at < places.length - 1) return;
    if (Math.abs(x - lastX) > 180 * view.eastScale) context.moveTo(x, y);
    else context.lineTo(x, y);
    [lastX, lastY] = [x, y];
  });
  context.strokeStyle = ink;
  context.stroke();
}

function drawCross(context, [x, y]) {
  context.beginPath();
  for (const slope of [-1, 1]) {
    context.moveTo(x - 7, y - 7 * slope);
    context.lineTo(x + 7, y + 7 * slope);
  }
  context.stroke();
}

// Its owner sets `time` and `kills`, and calls `show` with the entities at that time.
export class TrackMap extends Plan {
  time = 0;
  kills = [];
  #tracks;
  #extent;
  #inks = {};
  #drawnView = "";
  #undrawn = []; // The tracks that are still to be drawn in full for the present view.
  #drawWhole = null;
  #timer = 0;

  constructor(tracks, onSelect) {
    super(onSelect);
    [this.#tracks, this.#extent] = [tracks, tracks.extent()];
    addEventListener("beforeprint", () => this.#drawForPrint());
  }

  // A transparent canvas may be printed as opaque, so the layers are first merged into one.
  #drawForPrint() {
    this.draw();
    this.#drawSlice(Infinity);
    const { width, height } = byId("plan");
    const context = Object.assign(byId("printed"), { width, height }).getContext("2d");
    for (const layer of ["backdrop", "whole-tracks", "plan"].map(byId)) {
      context.globalAlpha = getComputedStyle(layer).opacity;
      context.drawImage(layer, 0, 0, width, height);
    }
  }

  placesToFit() {
    return this.#extent;
  }

  #ink(side) {
    return (this.#inks[side] ??= colour(side));
  }

  #places(first, last) {
    return Array.from({ length: last - first + 1 }, (_, at) => this.#tracks.place(first + at));
  }

  #drawSlice(lengthMs) {
    clearTimeout(this.#timer);
    const until = performance.now() + lengthMs;
    while (this.#undrawn.length && performance.now() < until) this.#drawWhole(this.#undrawn.pop());
    if (this.#undrawn.length) this.#timer = setTimeout(() => this.#drawSlice(SLICE_MS), SLICE_MS);
  }

  // The whole tracks have a canvas of their own, which is drawn again only when the view moves.
  #drawWholeTracks(view) {
    if (this.#drawnView === (this.#drawnView = JSON.stringify([view, devicePixelRatio]))) return;
    const { context } = surface(byId("whole-tracks"));
    this.#undrawn = [...this.#tracks.all];
    this.#drawWhole = ({ first, last, side, isMunition }) => {
      context.lineWidth = isMunition ? 0.5 : 1;
      stroke(context, view, this.#places(first, last), this.#ink(side));
    };
    this.#drawSlice(SLICE_MS);
  }

  drawTrails(context, view, entities) {
    this.#drawWholeTracks(view);
    const tailed = entities.filter(({ key }) => entities.length <= MAX_TAILS || key === this.selected);
    for (const entity of tailed) {
      const { first, isMunition } = entity.track;
      const isSelected = entity.key === this.selected;
      const from = isSelected ? first : lastIndexAt(this.#tracks.times, this.time - TAIL_S, first, entity.index) + 1;
      Object.assign(context, { lineWidth: isSelected ? 2.5 : isMunition ? 0.7 : 1.5, lineJoin: "round" });
      stroke(context, view, [...this.#places(from, entity.index), entity], this.#ink(entity.side));
    }
  }

  drawMarks(context, view) {
    super.drawMarks(context, view);
    Object.assign(context, { strokeStyle: colour("text"), lineWidth: 2 });
    for (const kill of this.kills) drawCross(context, view.project(kill));
  }
}
