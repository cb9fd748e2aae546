// The doctor's findings. Faults stand at the top of the page, and the rest in their own panel.
import { byId, element } from "./dom.js";

const SOUND = { severity: "sound", summary: "Nothing is wrong in its recent reports." };

function findingRow({ who, severity, summary, evidence = [], remedy, fix }) {
  const small = [evidence.join(" · "), remedy].filter(Boolean).map((text) => element("p", "quiet", text));
  const text = element("div", "", element("p", "", element("b", "", `${who} `), summary), ...small);
  const body = element("div", "", text, ...(fix ? [element("pre", "", fix)] : []));
  return element("div", "finding", element("span", `tag ${severity}`, severity), body);
}

let shown;
export function showDoctor(doctor) {
  // Left alone while unchanged, so that its YAML can be selected and copied.
  if (shown === (shown = JSON.stringify(doctor))) return;
  const found = Object.entries(doctor.endpoints ?? {}).flatMap(([endpoint, diagnosis]) => [
    ...diagnosis.findings.map((each) => ({ ...each, who: endpoint })),
    ...diagnosis.senders.flatMap(({ application, findings }) =>
      (findings.length ? findings : [SOUND]).map((each) => ({ ...each, who: `${endpoint} ${application}` }))),
  ]);
  const faults = found.filter(({ severity }) => severity === "fault");
  const others = found.filter(({ severity }) => severity !== "fault");
  byId("faults").hidden = !faults.length;
  const title = `The doctor finds ${faults.length} ${faults.length === 1 ? "fault" : "faults"}`;
  byId("faults").replaceChildren(element("h2", "", title), ...faults.map(findingRow));
  const instead = faults.length ? "Its faults are at the top of the page." : "Waiting for enough traffic to judge.";
  byId("findings").replaceChildren(...(others.length ? others.map(findingRow) : [element("p", "quiet", doctor.error ?? instead)]));
}
