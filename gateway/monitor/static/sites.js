// The state of each site link, and the other sites that it hears.
import { ago, byId, count, element, fixed } from "./dom.js";
import { render } from "./render.js";

// Sites greet each other once a second.
const SILENT_S = 3;

const milliseconds = (seconds) => (seconds === null ? "–" : `${fixed(1000 * seconds, seconds < 0.01 ? 1 : 0)} ms`);
const flow = (pdus, bytes) => `${count(pdus)} PDU/s, ${count((8 * bytes) / 1000)} kbit/s`;
const row = (tag, className, cells) => element("tr", className, ...cells.map((text) => element(tag, "", text)));

export const linksOf = (status) =>
  Object.entries(status.endpoints).filter(([, { link }]) => link).map(([name, { link }]) => [name, link]);

export const siteNamesOf = (status) =>
  new Map(linksOf(status).flatMap(([, { sites }]) => sites.map(({ address, name }) => [address, name])));

function siteRow({ name, address, round_trip_s: roundTrip, silent_s: silent, delay_s: delay, pdus }) {
  const isSilent = silent > SILENT_S;
  const who = `${name || address}${isSilent ? `, silent ${ago(silent)}` : ""}`;
  return row("td", isSilent ? "quiet" : "", [who, milliseconds(roundTrip), milliseconds(delay), count(pdus)]);
}

function linkPanel([name, { state, problem, server, encrypted, site, round_trip_s: roundTrip, reconnects, waiting, rates, sites }]) {
  const about = [
    server, encrypted ? "TLS" : "no TLS", roundTrip !== null && milliseconds(roundTrip),
    reconnects && `reconnects ${count(reconnects)}`, waiting && `waiting ${count(waiting)}`,
  ];
  return element("div", "link",
    element("p", "", element("b", "", `${name} `), element("b", state, state), element("span", "quiet", site ? ` as ${site}` : "")),
    element("p", "bad", problem ?? ""),
    element("p", "quiet", about.filter(Boolean).join(" · ")),
    element("p", "", element("span", "in", `in ${flow(rates.pdus_in, rates.bytes_in)}`), " · ",
      element("span", "out", `out ${flow(rates.pdus_out, rates.bytes_out)}`)),
    sites.length ? element("table", "", row("th", "", ["Site", "Round trip", "Late", "PDUs"]), ...sites.map(siteRow))
      : element("p", "quiet", "No other site is heard."));
}

export function showLinks(status) {
  const links = linksOf(status);
  byId("links").hidden = !links.length;
  render(byId("link-list"), links.map(linkPanel));
}
