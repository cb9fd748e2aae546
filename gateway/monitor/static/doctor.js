// The doctor's findings. Faults stand at the top of the page, and the rest in their own panel.
import { ago, byId, element } from "./dom.js";
import { actionButton, onAction, render } from "./render.js";

const SOUND = { severity: "sound", summary: "Nothing is wrong in its recent reports." };
const COPIED_MS = 2000;

let copied = { text: null, until: 0 };

// A browser offers `navigator.clipboard` only on loopback or HTTPS. Copying a selection works anywhere.
onAction("copy", (text, button) => {
  getSelection().selectAllChildren(button.closest(".fix").querySelector("pre"));
  if (!document.execCommand("copy")) return;
  copied = { text, until: performance.now() + COPIED_MS };
  button.textContent = "Copied";
});

function fixBox({ fix, fix_place: place }) {
  const isCopied = copied.text === fix && performance.now() < copied.until;
  const caption = element("p", "", element("span", "", place), actionButton(isCopied ? "Copied" : "Copy", "copy", fix));
  return element("div", "fix", caption, element("pre", "", fix));
}

function findingRow(finding) {
  const { who, severity, summary, evidence = [], remedy, fix } = finding;
  const notes = [evidence.join(" · "), remedy].filter(Boolean).map((text) => element("p", "quiet", text));
  const text = element("div", "", element("p", "", element("b", "", `${who} `), summary), ...notes);
  return element("div", "finding", element("span", `tag ${severity}`, severity), element("div", "", text, ...(fix ? [fixBox(finding)] : [])));
}

function findingsOf({ endpoints }) {
  return Object.entries(endpoints ?? {}).flatMap(([endpoint, diagnosis]) => [
    ...diagnosis.findings.map((each) => ({ ...each, who: endpoint })),
    ...diagnosis.senders.flatMap(({ application, findings }) =>
      (findings.length ? findings : [SOUND]).map((each) => ({ ...each, who: `${endpoint} ${application}` }))),
  ]);
}

function ageText({ age_s: age, is_running: isRunning }) {
  if (age === null) return isRunning ? "examining the traffic" : "";
  return `examined ${ago(age)} ago${isRunning ? ", and examining again" : ""}`;
}

export function showDoctor(doctor) {
  const found = findingsOf(doctor);
  const faults = found.filter(({ severity }) => severity === "fault");
  const others = found.filter(({ severity }) => severity !== "fault");
  byId("faults").hidden = !faults.length;
  byId("faults-title").textContent = `The doctor finds ${faults.length} ${faults.length === 1 ? "fault" : "faults"}`;
  byId("faults-age").textContent = byId("doctor-age").textContent = ageText(doctor);
  render(byId("fault-list"), faults.map(findingRow));
  Object.assign(byId("doctor-error"), { hidden: !doctor.error, textContent: doctor.error ?? "" });
  const waiting = doctor.is_running ? "The result will appear here." : "There is no recent traffic to examine.";
  const note = faults.length ? "The faults are at the top of the page." : !others.length && !doctor.error && waiting;
  render(byId("findings"), [...others.map(findingRow), ...(note ? [element("p", "quiet", note)] : [])]);
}
