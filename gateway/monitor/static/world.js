// Coastlines and borders. scripts/build_world.py makes the data, and describes its form.
import { colour } from "./dom.js";

function unpacked(numbers, step) {
  const line = { points: [], west: Infinity, east: -Infinity, south: Infinity, north: -Infinity };
  for (let at = 0, lon = 0, lat = 0; at < numbers.length; at += 2) {
    lon += numbers[at] * step;
    lat += numbers[at + 1] * step;
    line.points.push(lon, lat);
    [line.west, line.east] = [Math.min(line.west, lon), Math.max(line.east, lon)];
    [line.south, line.north] = [Math.min(line.south, lat), Math.max(line.north, lat)];
  }
  return line;
}

// Takes the JSON of world.json.gz, and returns what `drawWorld` draws.
export function unpackWorld({ step, land, borders }) {
  return { land: land.map((ring) => unpacked(ring, step)), borders: borders.map((line) => unpacked(line, step)) };
}

function pathOf(lines, view) {
  const path = new Path2D();
  for (const { points, west, east, south, north } of lines) {
    if (south > view.north || north < view.south) continue;
    for (let turn = 360 * Math.ceil((view.west - east) / 360); west + turn < view.east; turn += 360) {
      let [lastX, lastY] = [view.x(points[0] + turn), view.y(points[1])];
      path.moveTo(lastX, lastY);
      for (let at = 2; at < points.length; at += 2) {
        const [x, y] = [view.x(points[at] + turn), view.y(points[at + 1])];
        // Steps of less than a pixel cost time and show nothing.
        if (Math.abs(x - lastX) + Math.abs(y - lastY) < 1.5 && at < points.length - 2) continue;
        path.lineTo((lastX = x), (lastY = y));
      }
    }
  }
  return path;
}

export function drawWorld(context, view, { land, borders }) {
  context.fillStyle = colour("sea");
  context.fillRect(0, 0, view.width, view.height);
  const coast = pathOf(land, view);
  // The land is filled after its outline is drawn, which hides the line that closes Antarctica's polygon.
  Object.assign(context, { strokeStyle: colour("coast"), fillStyle: colour("land"), lineWidth: 2, lineJoin: "round" });
  context.stroke(coast);
  context.fill(coast, "evenodd");
  Object.assign(context, { strokeStyle: colour("border"), lineWidth: 1 });
  context.stroke(pathOf(borders, view));
}
