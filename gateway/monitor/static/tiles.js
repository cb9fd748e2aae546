// The user's own raster map: Web Mercator tiles, drawn in strips to fit the view's projection.
import { byId, colour } from "./dom.js";
import { get } from "./link.js";

const TILE_PIXELS = 256, MAX_IN_VIEW = 150, MAX_KEPT = 400;
// A browser opens at most six connections to a host, so tiles must leave some for the live data.
const MAX_LOADING = 3;
const MERCATOR_LIMIT = 85.0511;

// These two convert between a latitude and a row of tiles. Rows count from the north, and may be fractional.
const latOf = (row, zoom) => (Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / 2 ** zoom))) * 180) / Math.PI;
function rowOf(lat, zoom) {
  const radians = (Math.max(-MERCATOR_LIMIT, Math.min(MERCATOR_LIMIT, lat)) * Math.PI) / 180;
  return ((1 - Math.asinh(Math.tan(radians)) / Math.PI) / 2) * 2 ** zoom;
}

// The tiles of one MBTiles file, which are fetched as they come into view.
export class Tiles {
  #images = new Map(); // Least recently used first. Null where the file has no such tile.
  #loading = new Set();

  // `columns` and `rows` are the first and last that the file has at its lowest zoom.
  constructor({ least_zoom: minZoom, most_zoom: maxZoom, columns, rows }, onLoad) {
    Object.assign(this, { minZoom, maxZoom, columns, rows, onLoad });
  }

  async #load(key) {
    if (this.#loading.has(key) || this.#loading.size >= MAX_LOADING) return;
    this.#loading.add(key);
    const blob = await get(`page/tile/${key}`, {}, "blob");
    const image = blob && (await createImageBitmap(blob).catch(() => null));
    if (blob) this.#images.set(key, image);
    else await new Promise((resolve) => setTimeout(resolve, 2000));
    this.#loading.delete(key);
    if (this.#images.size > MAX_KEPT) this.#images.delete(this.#images.keys().next().value);
    this.onLoad();
  }

  // Returns the finest loaded image that covers a tile. It is `parts` times as wide as that tile.
  #best(zoom, column, row) {
    let isWanted = true;
    for (let parts = 1; zoom >= this.minZoom; zoom--, parts *= 2) {
      const key = `${zoom}/${Math.floor(column / parts)}/${Math.floor(row / parts)}`;
      const image = this.#images.get(key);
      if (this.#images.delete(key)) this.#images.set(key, image);
      if (image) return { image, parts };
      if (image === undefined && isWanted) this.#load(key);
      isWanted &&= image === null;
    }
    return null;
  }

  // Returns the tiles in view that the file may have, or null if they are too many.
  // `turn` is -360, 0 or 360, and is added to a tile's longitude where the view crosses 180 degrees.
  #cells(view, zoom) {
    const { columns, rows } = this;
    const [count, parts] = [2 ** zoom, 2 ** (zoom - this.minZoom)];
    const span = (from, to, [first, last]) =>
      [Math.max(Math.floor(from), first * parts), Math.min(Math.floor(to), (last + 1) * parts - 1)];
    const [top, bottom] = span(rowOf(view.north, zoom), rowOf(view.south, zoom), rows);
    const cells = [];
    for (const turn of [-360, 0, 360]) {
      const [left, right] = span(...[view.west, view.east].map((lon) => ((lon - turn + 180) / 360) * count), columns);
      for (let row = top; row <= bottom && left <= right; row++) {
        for (let column = left; column <= right; column++) {
          if (cells.push({ column, row, turn }) > MAX_IN_VIEW) return null;
        }
      }
    }
    return cells;
  }

  // Returns false if the view is too far out for the file's coarsest tiles.
  draw(context, view) {
    let zoom = Math.round(Math.log2((360 * view.eastScale) / TILE_PIXELS));
    zoom = Math.max(this.minZoom, Math.min(this.maxZoom, zoom));
    let cells = this.#cells(view, zoom);
    while (!cells && zoom > this.minZoom) cells = this.#cells(view, --zoom);
    // Each tile is cut into enough strips that none is drawn more than a pixel from its true latitude.
    const strips = 2 ** Math.max(0, 5 - Math.floor(zoom / 2));
    context.fillStyle = colour("veil"); // Most maps are bright, and would drown the traffic.
    for (const { column, row, turn } of cells ?? []) {
      const found = this.#best(zoom, column, row);
      if (!found) continue;
      const { image, parts } = found;
      const [width, height] = [image.width / parts, image.height / parts];
      const [left, right] = [column, column + 1].map((edge) => Math.round(view.x((edge / 2 ** zoom) * 360 - 180 + turn)));
      for (let from = 0; from < 1; from += 1 / strips) {
        const [top, bottom] = [from, from + 1 / strips].map((part) => Math.round(view.y(latOf(row + part, zoom))));
        context.drawImage(image, (column % parts) * width, ((row % parts) + from) * height, width, height / strips,
          left, top, right - left, bottom - top);
        context.fillRect(left, top, right - left, bottom - top);
      }
    }
    return cells !== null;
  }
}

let shownVersion = null;

// `file` describes the MBTiles file, or is null. A reload may change it.
export function showTiles(file, backdrop) {
  byId("credit").textContent = file?.problem ?? file?.attribution ?? "";
  const version = file?.version ?? null;
  if (version !== shownVersion) backdrop.setTiles(file && new Tiles(file, backdrop.changed));
  shownVersion = version;
}
