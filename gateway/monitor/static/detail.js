// The selected entity: an attitude indicator, its figures, and its angles in and out.
import { byId, colour, element, fact, fixed, surface } from "./dom.js";
import { actionButton, render } from "./render.js";

const AXES = { geocentric: "geocentric", ned: "north-east-down", enu: "east-north-up" };
const PROTOCOLS = { tacview: "Tacview", cot: "Cursor on Target", flightgear: "FlightGear" };

function drawAttitude(canvas, pitch, roll) {
  const { context, width } = surface(canvas);
  const [radius, degree] = [width / 2 - 1, width / 80];
  const line = (...points) => {
    context.beginPath();
    for (const point of points) context.lineTo(...point);
    context.stroke();
  };
  context.translate(width / 2, width / 2);
  context.arc(0, 0, radius, 0, 2 * Math.PI);
  context.clip();

  context.save();
  context.rotate((-roll * Math.PI) / 180);
  for (const [fill, top] of [["#2f6fae", -3 * width], ["#6d4b2c", 0]]) {
    context.fillStyle = fill;
    context.fillRect(-width, top + pitch * degree, 2 * width, 3 * width);
  }
  Object.assign(context, { strokeStyle: "#fff", fillStyle: "#fff", font: "9px system-ui, sans-serif" });
  line([-width, pitch * degree], [width, pitch * degree]);
  for (let mark = -90; mark <= 90; mark += 10) {
    const y = (pitch - mark) * degree;
    if (!mark || Math.abs(y) > 0.65 * radius) continue;
    line([-14, y], [14, y]);
    context.fillText(Math.abs(mark), 18, y + 3);
  }
  line([-5, 18 - radius], [0, 10 - radius], [5, 18 - radius], [-5, 18 - radius]);
  context.restore();

  context.strokeStyle = "#fff";
  for (const bank of [-60, -30, -20, -10, 0, 10, 20, 30, 60]) {
    const [sin, cos] = [Math.sin((bank * Math.PI) / 180), Math.cos((bank * Math.PI) / 180)];
    const inner = radius - (bank % 30 ? 5 : 9);
    line([sin * inner, -cos * inner], [sin * radius, -cos * radius]);
  }
  Object.assign(context, { strokeStyle: colour("other"), lineWidth: 3 });
  line([-0.6 * radius, 0], [-10, 0], [0, 7], [10, 0], [0.6 * radius, 0]);
}

// `angles` is null where the endpoint speaks another protocol than DIS.
function anglesRow(verb, { place, protocol, angles, unit, axes }) {
  const label = (note) => element("td", "", `${verb} ${place}`, element("small", "", note));
  if (angles) return element("tr", "", label(`${AXES[axes]}, ${unit}`), ...angles.map((angle) => element("td", "", fixed(angle, unit === "deg" ? 2 : 4))));
  return element("tr", "", Object.assign(label(`${PROTOCOLS[protocol] ?? protocol} carries no DIS angles`), { colSpan: 4 }));
}

// `entity` is null if the selection has gone, or is an ID that names no single entity.
export function showDetail(entity, { id, endpoint }) {
  byId("detail-title").textContent = entity?.marking ? `${entity.marking} · ${id}` : id;
  byId("detail-body").hidden = byId("angles").hidden = !entity;
  Object.assign(byId("detail-hint"), { hidden: Boolean(entity) || !endpoint, textContent: "This entity was deactivated, or has timed out." });
  render(byId("detail-actions"), entity ? [actionButton("Mute…", "mute", { kind: "entity", target: id }, "needs-control")] : []);
  if (!entity) return;
  render(byId("detail-type"), [entity.type_name, element("span", "quiet", ` ${entity.type}`)]);
  drawAttitude(byId("attitude"), entity.pitch, entity.roll);
  const { error } = entity;
  render(byId("facts"), [
    fact("Heading", `${fixed(entity.heading, 1)}°`, "heading"),
    fact("Pitch", `${fixed(entity.pitch, 1)}°`),
    fact("Roll", `${fixed(entity.roll, 1)}°`),
    fact("Latitude", `${fixed(entity.lat, 5)}°`),
    fact("Longitude", `${fixed(entity.lon, 5)}°`),
    fact("Above sea level", `${fixed(entity.height_above_sea_level, 1)} m`, "sea-level"),
    fact("Above ellipsoid", `${fixed(entity.height, 1)} m`),
    fact("Speed", `${fixed(entity.speed, 1)} m/s`),
    fact("Age", `${fixed(entity.age, 1)} s`),
    fact("DR error", error ? `${fixed(error.metres, 2)} m, ${fixed(error.degrees, 1)}°` : "one report"),
  ]);
  const sent = entity.sent.map((each) => anglesRow("Sent to", each));
  const unsent = element("tr", "", Object.assign(element("td", "quiet", "No route sends it."), { colSpan: 4 }));
  render(byId("angles").tBodies[0], [anglesRow("From", entity.received), ...(sent.length ? sent : [unsent])]);
}
