// The totals in the header, the rates, and what the map says when it has no entities.
import { byId, colour, count, element, fact, surface } from "./dom.js";
import { dropsOf, sum } from "./drops.js";
import { render } from "./render.js";
import { linksOf } from "./sites.js";

function drawRates(canvas, rates) {
  const { context, width, height } = surface(canvas);
  const [peak, span] = [1.1 * Math.max(1, ...rates.flat()), Math.max(rates.length - 1, 30)];
  ["friendly", "other"].forEach((name, series) => {
    if (!rates.some((pair) => pair[series])) return;
    Object.assign(context, { strokeStyle: colour(name), lineWidth: series ? 1.5 : 2.5 });
    context.beginPath();
    rates.forEach((pair, at) =>
      context.lineTo(width * (1 - (rates.length - 1 - at) / span), (height - 2) * (1 - pair[series] / peak)));
    context.stroke();
  });
}

function aboutEndpoint({ protocol, flight, clients } = {}) {
  return ["endpoint", protocol, flight, clients && `${clients.length} watching`].filter(Boolean).join(", ");
}

function showRates({ status, rates }) {
  const rows = [
    ...Object.entries(rates.endpoints).map(([name, series]) => [name, aboutEndpoint(status.endpoints[name]), series]),
    ...Object.entries(rates.routes).map(([name, series]) => [name, `route, ${status.routes[name]?.mode}`, series]),
  ];
  byId("rates").replaceChildren(...rows.map(([name, kind, series]) => {
    const [coming, going] = series.at(-1) ?? [0, 0];
    return element("div", "rate", element("b", "", name, element("span", "quiet", ` ${kind}`)),
      element("span", "in", `in ${count(coming)}`), element("span", "out", `out ${count(going)}`), element("canvas"));
  }));
  rows.forEach(([, , series], index) => drawRates(byId("rates").children[index].lastChild, series));
}

function listeningLines({ status, sources }) {
  return Object.entries(status.endpoints).filter(([name, { listen }]) => listen && sources.includes(name))
    .map(([name, { listen, protocol, received }]) =>
      element("p", "", "Listening on ", element("b", "", listen), ` (${name}, ${protocol}): ${count(received)} PDUs so far.`));
}

// The map is covered only until the first PDU is accepted. After that it may have shots to show.
function showEmpty(health) {
  const { endpoints, entities } = health.status;
  const total = (name) => sum(Object.values(endpoints).map((endpoint) => endpoint[name]));
  byId("empty").hidden = total("accepted") > 0;
  byId("no-entities").hidden = entities > 0 || !total("accepted");
  const advice = total("received") ? "Traffic arrives, but all of it is refused. The reasons are under Filtered and dropped."
    : "Check the simulator's address and port, and this host's firewall. To hear broadcasts, listen on 0.0.0.0 or on the broadcast address.";
  render(byId("listening"), [...listeningLines(health), element("p", "quiet", advice)]);
}

export function showHealth(health) {
  const { status, rates } = health;
  const rate = (series) => sum(Object.values(rates.endpoints).map((each) => each.at(-1)?.[series] ?? 0));
  const drops = dropsOf(status);
  const dropped = sum(drops.filter(({ isTrouble }) => isTrouble).map(({ amount }) => amount));
  const muted = sum(drops.map(({ amount }) => amount)) - dropped;
  const filtered = sum(Object.values(status.routes).map((route) => route.filtered));
  const toReasons = (amount) => Object.assign(element("a", "", count(amount)), { href: "#reasons" });
  render(byId("totals"), [
    fact("Entities", count(status.entities)), fact("In", `${count(rate(0))}/s`), fact("Out", `${count(rate(1))}/s`),
    fact("Filtered", toReasons(filtered)), ...(muted ? [fact("Muted", toReasons(muted))] : []),
    fact("Dropped", toReasons(dropped), dropped ? "bad" : ""),
    ...linksOf(status).map(([name, { state }]) => fact(`Link ${name}`, state, state)),
  ]);
  showEmpty(health);
  showRates(health);
}
