// What was not forwarded: the PDUs that each rule has filtered, and each reason for a drop.
import { byId, count, element, words } from "./dom.js";
import { render } from "./render.js";

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

// A mute is counted as a drop, but somebody asked for it, so it is not shown as trouble.
export function dropsOf({ endpoints, routes, record }) {
  const named = (kind, group) => Object.entries(group).map(([name, counters]) => [`${kind} ${name}`, counters]);
  const places = [...named("endpoint", endpoints), ...named("route", routes), ...(record ? [["recorder", record]] : [])];
  return places.flatMap(([place, { dropped, lost, senders }]) =>
    Object.entries({ ...dropped, ...lost }).map(([reason, amount]) =>
      ({ place, reason, amount, senders: senders?.[reason] ?? [], isTrouble: reason !== "muted" })));
}

function table(headings, rows) {
  const row = (tag, cells, amountClass = "") =>
    element("tr", "", ...cells.map((text, at) => element(tag, at < cells.length - 1 ? "text" : amountClass, text)));
  return element("table", "reasons", row("th", headings), ...rows.map(({ cells, isTrouble }) => row("td", cells, isTrouble ? "bad" : "")));
}

function ruleRows([name, { rules, filtered }]) {
  const rows = rules.map(({ rule, filtered: byType }) => {
    const types = Object.entries(byType).sort((a, b) => b[1] - a[1]).map(([type, amount]) => `${words(type)} ${count(amount)}`);
    return [rule, types.join(", ") || "nothing so far", sum(Object.values(byType))];
  });
  // The route's own count goes on through a reload, while a changed rule starts again at zero.
  const earlier = filtered - sum(rows.map(([, , amount]) => amount));
  if (earlier > 0) rows.push(["rules that a reload has changed", "", earlier]);
  return rows.map(([rule, types, amount]) => ({ cells: [rule, `route ${name}`, types, count(amount)] }));
}

export function showDrops(status) {
  const rules = Object.entries(status.routes).flatMap(ruleRows);
  const drops = dropsOf(status).map(({ place, reason, amount, senders, isTrouble }) =>
    ({ cells: [words(reason), place, senders.toReversed().join(", "), count(amount)], isTrouble }));
  render(byId("filtered"), rules.length ? [table(["Filtered by", "Where", "PDU types", "PDUs"], rules)] : []);
  const none = rules.length ? "Nothing else has been dropped." : "Nothing has been dropped, and no route has rules.";
  render(byId("drops"), [drops.length ? table(["Dropped as", "Where", "Latest senders", "Count"], drops) : element("p", "quiet", none)]);
}
