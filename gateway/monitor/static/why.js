// Each route's verdict on one entity ID, in the words that `ctl why` prints.
import { byId, element } from "./dom.js";
import { render } from "./render.js";

function verdictRow({ route, verdict, text }) {
  return element("li", `verdict ${verdict}`, element("b", "", route), ` ${text}`);
}

function sightingParts({ endpoint, exercise, sender, routes }) {
  const heard = element("p", "quiet", `From ${sender} on ${endpoint}, exercise ${exercise}`);
  return [heard, routes.length ? element("ul", "", ...routes.map(verdictRow)) : element("p", "", `No route starts at ${endpoint}.`)];
}

// `answer` is that of /api/why. One ID can be heard at several endpoints, and in several exercises.
// If `selection` names one of those, then only its verdicts are shown.
export function showWhy({ ok, body }, selection) {
  if (!ok) return render(byId("verdicts"), [element("p", "bad", body.error)]);
  const selected = body.sightings.filter(({ endpoint, exercise }) => endpoint === selection.endpoint && exercise === selection.exercise);
  const parts = selected.length ? selected.flatMap(sightingParts) : [
    element("p", "", body.summary),
    ...body.sightings.flatMap(sightingParts),
    ...body.refused.map((refusal) => element("p", "bad", refusal.text)),
  ];
  render(byId("verdicts"), parts);
}
