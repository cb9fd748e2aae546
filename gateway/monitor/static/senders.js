// Who is heard on each endpoint, and how many PDUs of each type they send.
import { ago, byId, count, element, fixed, words } from "./dom.js";
import { actionButton, render } from "./render.js";

function typeRow([name, { rate, pdus, silent }]) {
  const cells = [words(name), rate < 100 ? fixed(rate, 1) : count(rate), count(pdus), silent < 2 ? "" : ago(silent)];
  return element("tr", `pdu-type ${rate ? "" : "quiet"}`, ...cells.map((text) => element("td", "", text)));
}

function senderRows({ endpoint, sender, pdu_types: types }, siteNames) {
  const cell = element("td", "", element("b", "", siteNames.get(sender) || sender), element("span", "quiet", ` on ${endpoint}`),
    actionButton("Mute…", "mute", { kind: "sender", target: sender }, "needs-control"));
  cell.colSpan = 4;
  return [element("tr", "sender", cell), ...Object.entries(types).map(typeRow)];
}

// `siteNames` has the names of the senders that are other sites, by address.
export function showSenders({ total, senders }, siteNames) {
  render(byId("sender-rows"), senders.flatMap((each) => senderRows(each, siteNames)));
  byId("senders-note").textContent = total > senders.length ? `the first ${senders.length} of ${count(total)}` : count(total);
}
