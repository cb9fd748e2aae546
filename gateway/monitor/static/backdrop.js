// All that lies under the traffic: land, tiles, the graticule, and the locator in the corner.
// It has canvases of its own, which are drawn again only when the view moves.
import { byId, colour, label, surface } from "./dom.js";
import { METRES_A_DEGREE, View, wrapped } from "./view.js";
import { drawWorld, unpackWorld } from "./world.js";

// The locator is a small overview map that spans this many degrees of latitude.
// It appears only while the main map spans less than half as many.
const LOCATOR_DEGREES = 14;

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function* gridLines(from, to, pixels, letters) {
  const least = 130 / pixels;
  const step = least > 20 ? ([30, 60].find((wide) => wide >= least) ?? 90) : roundStep(least);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  for (let n = Math.ceil(from / step); n * step < to; n++) {
    const value = wrapped(n * step);
    yield [n * step, `${Math.abs(value).toFixed(digits)}°${letters[+(value < 0)]}`];
  }
}

function drawGraticule(context, view) {
  const line = (...rectangle) => {
    context.fillStyle = colour("grid");
    context.fillRect(...rectangle);
  };
  for (const [lat, words] of gridLines(view.south, view.north, view.scale, "NS")) {
    const y = Math.round(view.y(lat));
    line(0, y, view.width, 1);
    if (y > 32 && y < view.height - 24) label(context, words, 6, y - 4, "quiet");
  }
  for (const [lon, words] of gridLines(view.west, view.east, view.eastScale, "EW")) {
    const x = Math.round(view.x(lon));
    line(x, 0, 1, view.height);
    label(context, words, x + 4, 14, "quiet");
  }
}

function drawScale(context, { scale, height }) {
  const metres = roundStep((60 * METRES_A_DEGREE) / scale);
  const pixels = (metres / METRES_A_DEGREE) * scale;
  label(context, metres < 1000 ? `${metres} m` : `${metres / 1000} km`, 16 + pixels, height - 11);
  context.fillRect(10, height - 14, pixels, 2);
  for (const x of [10, 8 + pixels]) context.fillRect(x, height - 19, 2, 7);
}

// The part of the map that does not move with the traffic. Its owner supplies the data.
export class Backdrop {
  #world = { land: [], borders: [] };
  #tiles = null;
  #drawn = "";

  constructor(redraw) {
    this.changed = () => {
      this.#drawn = "";
      redraw();
    };
  }

  // `packed` is the JSON of world.json.gz.
  setWorld(packed) {
    this.#world = unpackWorld(packed);
    this.changed();
  }

  // `tiles` is a `Tiles`, or null where there is no map file.
  setTiles(tiles) {
    this.#tiles = tiles;
    this.changed();
  }

  #drawLocator(shown) {
    const canvas = byId("locator");
    canvas.hidden = shown.height / shown.scale > LOCATOR_DEGREES / 2;
    if (canvas.hidden) return;
    const { context, width, height } = surface(canvas);
    const view = new View({ ...shown, scale: height / LOCATOR_DEGREES }, width, height);
    drawWorld(context, view, this.#world);
    const [across, up] = [shown.width, shown.height].map((size) => Math.max((size * view.scale) / shown.scale, 5));
    Object.assign(context, { strokeStyle: colour("text"), lineWidth: 1.5 });
    context.strokeRect((width - across) / 2, (height - up) / 2, across, up);
  }

  draw(view) {
    if (this.#drawn === (this.#drawn = JSON.stringify([view, devicePixelRatio]))) return;
    const { context } = surface(byId("backdrop"));
    context.save();
    view.clip(context);
    drawWorld(context, view, this.#world);
    byId("too-far").hidden = this.#tiles?.draw(context, view) ?? true;
    context.restore();
    drawGraticule(context, view);
    drawScale(context, view);
    this.#drawLocator(view);
  }
}
