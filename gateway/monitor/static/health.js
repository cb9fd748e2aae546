// Totals, rates, drops, and what to say when there is no traffic.
import { byId, colour, count, element, fact, surface, words } from "./dom.js";
import { linksOf } from "./sites.js";

function drawRates(canvas, rates) {
  const { context, width, height } = surface(canvas);
  const [most, span] = [1.1 * Math.max(1, ...rates.flat()), Math.max(rates.length - 1, 30)];
  ["friendly", "other"].forEach((name, series) => {
    if (!rates.some((pair) => pair[series])) return;
    Object.assign(context, { strokeStyle: colour(name), lineWidth: series ? 1.5 : 2.5 });
    context.beginPath();
    rates.forEach((pair, at) =>
      context.lineTo(width * (1 - (rates.length - 1 - at) / span), (height - 2) * (1 - pair[series] / most)));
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

function dropsOf(status) {
  const places = [...Object.entries(status.endpoints), ...Object.entries(status.routes)];
  if (status.record) places.push(["recorder", status.record]);
  return places.flatMap(([place, { dropped, lost }]) =>
    Object.entries({ ...dropped, ...lost }).map(([reason, amount]) => ({ place, reason, amount })));
}

function showDrops(drops) {
  const rows = drops.map(({ place, reason, amount }) =>
    element("tr", "", element("td", "", words(reason)), element("td", "text quiet", place), element("td", "bad", count(amount))));
  byId("drops").replaceChildren(rows.length ? element("table", "", ...rows) : element("p", "quiet", "Nothing has been dropped."));
}

function showEmpty({ status, sources }) {
  byId("empty").hidden = status.entities > 0;
  byId("listening").replaceChildren(
    ...Object.entries(status.endpoints).filter(([name, { listen }]) => listen && sources.includes(name))
      .map(([name, { listen, protocol, received }]) =>
        element("p", "", "Listening on ", element("b", "", listen), ` (${name}, ${protocol}): ${count(received)} PDUs so far.`)),
    element("p", "quiet", "Check the simulator's address and port, and this host's firewall. "
      + "To hear broadcasts, listen on 0.0.0.0 or on the broadcast address."),
  );
}

export function showHealth(health) {
  const { status, rates } = health;
  const total = (series) => Object.values(rates.endpoints).reduce((sum, each) => sum + (each.at(-1)?.[series] ?? 0), 0);
  const drops = dropsOf(status);
  const dropped = drops.reduce((sum, { amount }) => sum + amount, 0);
  byId("totals").replaceChildren(
    fact("Entities", count(status.entities)), fact("In", `${count(total(0))}/s`), fact("Out", `${count(total(1))}/s`),
    fact("Dropped", count(dropped), dropped ? "bad" : ""),
    ...linksOf(status).map(([name, { state }]) => fact(`Link ${name}`, state, state)),
    ...Object.entries(status.endpoints).filter(([, { waiting }]) => waiting?.length)
      .map(([name, { waiting }]) => fact(name, `no network for ${waiting.join(", ")}`, "bad")),
  );
  showEmpty(health);
  showRates(health);
  showDrops(drops);
}
