// Joins the parts of the page, and keeps each up to date.
import { showDetail } from "./detail.js";
import { showDoctor } from "./doctor.js";
import { keyOf } from "./dom.js";
import { showEvents } from "./events.js";
import { showHealth } from "./health.js";
import { get, repeat } from "./link.js";
import { Plan } from "./plan.js";
import { showSenders } from "./senders.js";
import { showLinks, siteNamesOf } from "./sites.js";
import { EntityTable } from "./table.js";
import { showTiles } from "./tiles.js";

const LOST_AFTER_MS = 8000;

let selection = null;
let sources = null;
const plan = new Plan(select);
const table = new EntityTable(select);

fetch("static/world.json.gz")
  .then(({ body }) => new Response(body.pipeThrough(new DecompressionStream("gzip"))).json())
  .then((world) => plan.backdrop.setWorld(world));

function select({ endpoint, exercise, id }) {
  selection = { endpoint, exercise, id };
  plan.selected = table.selected = keyOf(selection);
  plan.redraw();
  table.draw();
  refreshDetail();
}

async function refreshDetail() {
  const asked = selection;
  const entity = asked ? await get("page/entity", asked) : undefined;
  if (entity !== undefined && asked === selection) showDetail(entity, asked.id);
}

// A large exercise is redrawn less often, which spares both the browser and the gateway.
const pause = () => Math.min(100 + plan.entities.length / 10, 5000);

repeat(async () => {
  const health = await get("page/health", {}, "json", LOST_AFTER_MS);
  sources = health?.sources;
  if (!health) return;
  showHealth(health);
  showDoctor(health.doctor);
  showLinks(health.status);
  showTiles(health.tiles, plan.backdrop);
  const [senders, recent] = await Promise.all([get("api/senders"), get("api/events")]);
  if (senders) showSenders(senders, siteNamesOf(health.status));
  if (!recent) return;
  showEvents(recent.events, (event) => plan.showEvent(event));
  plan.events = recent.events;
  plan.redraw();
}, () => 1000);

repeat(async () => {
  const buffer = sources && (await get("page/plan", {}, "arrayBuffer"));
  if (buffer && sources) plan.update(buffer, sources);
}, pause);

repeat(async () => {
  if (sources) await table.refresh();
  plan.markings = new Map(table.entities.map((entity) => [keyOf(entity), entity.marking]));
}, () => Math.max(pause(), 500));

repeat(() => sources && refreshDetail(), pause);
