// Joins the report's map to its time slider, and to the times in its tables and charts.
import { byId, fixed } from "../../../monitor/static/dom.js";
import { FADE_S } from "../../../monitor/static/shots.js";
import { TrackMap } from "./map.js";
import { Tracks, lastIndexAt } from "./tracks.js";

// Shots fade sooner than on the monitor, because the slider can always bring them back.
const SHOT_SHOWN_S = 8, MAX_SHOTS_SHOWN = 200;
// The speed that is chosen at first plays the whole recording in about this long.
const PLAYING_TIME_S = 60;

const data = JSON.parse(byId("map-data").textContent);
const tracks = new Tracks(data);
const kills = data.kills.map(([time, lat, lon]) => ({ time, lat, lon })).filter(({ lat }) => lat !== null);
const shots = data.shots.map(([time, lat, lon, isFire, exercise, id]) =>
  ({ time, lat, lon, event: isFire ? "fire" : "detonation", target: id && { exercise, id } }));
const shotTimes = shots.map(({ time }) => time);
// The page opens, and prints, at the last instant that has an entity.
const lastTime = tracks.all.reduce((latest, { end }) => Math.max(latest, end), 0);
const [slider, hint] = [byId("slider"), byId("selection").textContent];
const map = new TrackMap(tracks, ({ key }) => {
  map.selected = key === map.selected ? null : key;
  seek(map.time);
});
let frame = 0; // The pending animation frame while it plays, and otherwise 0.

function timeText(offset) {
  const tenths = Math.round((data.start + offset) * 10);
  const date = new Date(tenths * 100).toISOString();
  if (!data.isDated) return `${Math.floor(tenths / 36000)}${date.slice(13, 21)}`;
  return `${date.slice(data.duration < 86400 ? 11 : 5, 21).replace("T", " ")} UTC`;
}

function selectionText(entity, time) {
  if (!entity) return hint;
  const { marking, id, typeName, side, destroyedAt } = entity.track;
  const state = destroyedAt !== null && destroyedAt <= time ? "destroyed" : "";
  const place = `${fixed(entity.lat, 5)}°, ${fixed(entity.lon, 5)}°`;
  return [marking, id, typeName, side, state, place].filter(Boolean).join(" · ");
}

function seek(wanted) {
  const time = (slider.value = map.time = Math.max(0, Math.min(wanted, data.duration)));
  const entities = tracks.entitiesAt(time);
  const end = lastIndexAt(shotTimes, time) + 1;
  map.events = shots.slice(Math.max(end - MAX_SHOTS_SHOWN, 0), end)
    .map((shot) => ({ ...shot, age: ((time - shot.time) * FADE_S) / SHOT_SHOWN_S }));
  map.kills = kills.filter((kill) => kill.time <= time);
  map.markings = new Map(entities.map(({ key, track }) => [key, track.isMunition ? " " : track.marking]));
  map.show(entities);
  byId("now").textContent = slider.ariaValueText = timeText(time);
  byId("selection").textContent = selectionText(entities.find(({ key }) => key === map.selected), time);
}

function pause() {
  cancelAnimationFrame(frame);
  frame = 0;
  byId("play").textContent = "Play";
}

function play() {
  if (map.time >= lastTime) seek(0);
  byId("play").textContent = "Pause";
  let before = performance.now();
  const step = () => {
    const now = performance.now();
    // A hidden tab gets no frames, and should not jump ahead when it is shown again.
    seek(map.time + (Math.min(now - before, 1000) / 1000) * byId("speed").value);
    before = now;
    if (map.time < data.duration) frame = requestAnimationFrame(step);
    else pause();
  };
  frame = requestAnimationFrame(step);
}

byId("play").addEventListener("click", () => (frame ? pause() : play()));
slider.addEventListener("input", () => seek(slider.valueAsNumber));
// The wheel scrolls the page, as it does everywhere else in a document, unless Ctrl is held.
byId("map").addEventListener("wheel", (event) => event.ctrlKey || event.stopPropagation(), { capture: true, passive: true });
document.addEventListener("click", ({ target }) => {
  if (target.dataset?.time === undefined) return;
  pause();
  seek(Number(target.dataset.time));
  byId("map").scrollIntoView({ block: "nearest" });
});

const speeds = [...byId("speed").options].map(({ value }) => Number(value));
byId("speed").value = speeds.findLast((speed) => speed <= data.duration / PLAYING_TIME_S) ?? speeds[0];
slider.max = data.duration;
map.backdrop.setWorld(JSON.parse(byId("world").textContent));
seek(lastTime);
document.body.classList.add("has-map");
