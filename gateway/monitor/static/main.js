// Joins the parts of the page, and keeps each up to date.
import { setUpControl, showControl } from "./control.js";
import { showDetail } from "./detail.js";
import { showDoctor } from "./doctor.js";
import { byId, keyOf } from "./dom.js";
import { showDrops } from "./drops.js";
import { showEvents } from "./events.js";
import { showHealth } from "./health.js";
import { ask, get, repeat } from "./link.js";
import { Plan } from "./plan.js";
import { onAction } from "./render.js";
import { showSenders } from "./senders.js";
import { showLinks, siteNamesOf } from "./sites.js";
import { EntityTable } from "./table.js";
import { showTiles } from "./tiles.js";
import { showWarnings } from "./warnings.js";
import { showWhy } from "./why.js";

const LOST_AFTER_MS = 8000;
// A marking seldom changes, so those that the map already has are fetched again only this often.
const MARKINGS_MS = 3000;

// The entity in the detail panel. It has only an `id` if the user typed one.
let selection = null;
// The endpoints that are listened to. It is undefined while the gateway does not answer.
let sources;
let markingsFetchedAt = 0;
const plan = new Plan(selectEntity);
const table = new EntityTable((entity) => {
  selectEntity(entity);
  plan.showEntity(plan.entities.find(({ key }) => key === plan.selected) ?? entity);
  byId("map").scrollIntoView({ block: "nearest" });
});

function select(chosen) {
  selection = chosen;
  plan.selected = table.selected = keyOf(selection);
  byId("why-id").value = selection.id;
  byId("verdicts").replaceChildren();
  plan.redraw();
  table.draw();
  refreshDetail();
  refreshWhy();
}

function selectEntity({ endpoint, exercise, id }) {
  select({ endpoint, exercise, id });
}

async function refreshDetail() {
  const asked = selection;
  if (!asked || !sources) return;
  const entity = asked.endpoint ? await get("page/entity", asked) : null;
  if (entity !== undefined && asked === selection) showDetail(entity, asked);
}

async function refreshWhy() {
  const asked = selection;
  const answer = asked && sources && (await ask("api/why", { entity: asked.id }));
  if (!answer || asked !== selection) return;
  // A typed ID that names exactly one entity selects it.
  if (!asked.endpoint && answer.ok && answer.body.sightings.length === 1) {
    return selectEntity({ ...answer.body.sightings[0], id: answer.body.entity });
  }
  showWhy(answer, asked);
}

async function refreshHealth() {
  const health = await get("page/health", {}, "json", LOST_AFTER_MS);
  sources = health?.sources;
  if (!health) return;
  showHealth(health);
  showControl(health.status);
  showWarnings(health.status);
  showDrops(health.status);
  showDoctor(health.doctor);
  showLinks(health.status);
  showTiles(health.tiles, plan.backdrop);
  const [senders, recent] = await Promise.all([get("api/senders"), get("api/events")]);
  if (senders) showSenders(senders, siteNamesOf(health.status));
  if (!recent) return;
  showEvents(recent.events, (event) => {
    plan.showEvent(event);
    byId("map").scrollIntoView({ block: "nearest" });
  });
  plan.events = recent.events;
  plan.redraw();
}

async function refreshPlan() {
  const buffer = sources && (await get("page/plan", {}, "arrayBuffer"));
  if (buffer && sources) plan.update(buffer, sources);
}

// The map labels only a few entities, and they need not be those that the table shows.
async function refreshMarkings() {
  const { labelled, markings } = plan;
  const isDue = performance.now() - markingsFetchedAt > MARKINGS_MS || labelled.some(({ key }) => !markings.has(key));
  const page = sources && labelled.length && isDue && (await get("api/entities", { id: labelled.map(({ id }) => id).join() }));
  if (!page) return;
  markingsFetchedAt = performance.now();
  const stillLiving = plan.entities.filter(({ key }) => markings.has(key)).map(({ key }) => [key, markings.get(key)]);
  plan.markings = new Map([...stillLiving, ...page.entities.map((entity) => [keyOf(entity), entity.marking])]);
  plan.redraw();
}

async function loadWorld() {
  const { body } = await fetch("static/world.json.gz");
  plan.backdrop.setWorld(await new Response(body.pipeThrough(new DecompressionStream("gzip"))).json());
}

byId("why").addEventListener("submit", (event) => {
  event.preventDefault();
  select({ id: byId("why-id").value.trim() });
});
onAction("why", (id) => {
  select({ id });
  byId("detail").scrollIntoView({ block: "nearest" });
});
setUpControl(() => Promise.all([refreshHealth(), refreshWhy()]));
loadWorld();

// A large exercise is redrawn less often, which spares both the browser and the gateway.
const pauseMs = () => Math.min(100 + plan.entities.length / 10, 5000);

repeat(refreshHealth, () => 1000);
repeat(refreshWhy, () => 1000);
repeat(refreshPlan, pauseMs);
repeat(refreshMarkings, pauseMs);
repeat(refreshDetail, pauseMs);
repeat(async () => sources && table.refresh(), () => Math.max(pauseMs(), 500));
