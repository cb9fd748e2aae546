// The recorded tracks, and where each entity is at a given time. assets.py writes the data.
import { keyOf } from "../../../monitor/static/dom.js";
import { sideOf } from "../../../monitor/static/plan.js";
import { METRES_A_DEGREE, narrowing, wrapped } from "../../../monitor/static/view.js";

// Along a segment shorter than this, a symbol shows the reported heading and not the course.
const MIN_COURSE_M = 5;

function decoded(text, ArrayType) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return new ArrayType(bytes.buffer);
}

// The last index from `first` to `last` whose time is not after `time`, or else `first - 1`.
export function lastIndexAt(times, time, first = 0, last = times.length - 1) {
  while (first <= last) {
    const middle = (first + last) >> 1;
    if (times[middle] <= time) first = middle + 1;
    else last = middle - 1;
  }
  return last;
}

// All tracks. Their points are in shared arrays, where each track has those from `first` to `last`.
export class Tracks {
  constructor({ points, tracks, types, unitsPerDegree }) {
    const degrees = (text) => new Float64Array(decoded(text, Int32Array)).map((units) => units / unitsPerDegree);
    [this.lats, this.lons] = [degrees(points.lat), degrees(points.lon)];
    [this.times, this.headings] = [decoded(points.time, Float64Array), decoded(points.heading, Uint8Array)];
    let next = 0;
    this.all = tracks.map(([exercise, id, marking, force, type, count, end, destroyedAt]) => {
      const [typeName, flies, isMunition] = types[type];
      const [key, first, last] = [keyOf({ exercise, id }), next, (next += count) - 1];
      return { key, id, marking, side: sideOf(force), typeName, flies, isMunition, first, last, end, destroyedAt };
    });
    // Labels are given out in this order. Munitions come last, so that their labels never displace their shooters'.
    this.all.sort((a, b) => a.isMunition - b.isMunition);
  }

  place(index) {
    return { lat: this.lats[index], lon: this.lons[index] };
  }

  // Returns a place on a track, and then two opposite corners of a box around all the tracks.
  // The first place tells which way round the Earth the box goes.
  extent() {
    const reference = this.place(0);
    let [south, north, west, east] = [90, -90, 0, 0];
    for (let at = 0; at < this.lats.length; at++) {
      const offset = wrapped(this.lons[at] - reference.lon);
      [south, north] = [Math.min(south, this.lats[at]), Math.max(north, this.lats[at])];
      [west, east] = [Math.min(west, offset), Math.max(east, offset)];
    }
    return [reference, { lat: south, lon: reference.lon + west }, { lat: north, lon: reference.lon + east }];
  }

  #entityAt(track, time) {
    const index = lastIndexAt(this.times, time, track.first, track.last);
    const next = Math.min(index + 1, track.last);
    const fraction = next > index ? (time - this.times[index]) / (this.times[next] - this.times[index]) : 0;
    const [north, east] = [this.lats[next] - this.lats[index], wrapped(this.lons[next] - this.lons[index])];
    const [lat, lon] = [this.lats[index] + fraction * north, wrapped(this.lons[index] + fraction * east)];
    const across = east * narrowing(lat);
    const hasCourse = Math.hypot(north, across) * METRES_A_DEGREE > MIN_COURSE_M;
    const heading = hasCourse ? (Math.atan2(across, north) * 180) / Math.PI : (this.headings[index] * 360) / 256;
    const { key, id, side, flies, isMunition } = track;
    return { key, id, side, flies: flies || isMunition, isSmall: isMunition, lat, lon, heading, track, index };
  }

  // The entities that are alive at a time, in the form that the monitor's map draws.
  entitiesAt(time) {
    const alive = this.all.filter((track) => this.times[track.first] <= time && time <= track.end);
    // Where one track of an entity ends at the instant that its next begins, the later one counts.
    return [...new Map(alive.map((track) => [track.key, this.#entityAt(track, time)])).values()];
  }
}
