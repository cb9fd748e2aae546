// The doctor's findings. One sender's faults stand at the top of the page, and the rest in a panel.
// With every fault at the top, a few senders that share a mistake would push the map out of sight.
import { ago, byId, element } from "./dom.js";
import { actionButton, onAction, render } from "./render.js";

const SOUND = { severity: "sound", summary: "Nothing is wrong in its recent reports." };
const SEVERITIES = ["fault", "advice", "undecided", "mended", "sound"];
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
  // Each line is a block, so that the rest of a line that wraps can be indented.
  return element("div", "fix", caption, element("pre", "", ...fix.split("\n").map((line) => element("div", "", line))));
}

// One wrong frame can cause several findings with the same evidence. It is shown only with the last of them.
function findingParts({ summary, evidence = [], remedy }, index, findings) {
  const isShown = evidence.length > 0 && String(evidence) !== String(findings[index + 1]?.evidence);
  const statement = element("p", "", summary, element("span", "quiet", isShown ? ` (${evidence.join("; ")})` : ""));
  return remedy ? [statement, element("p", "quiet", remedy)] : [statement];
}

function groupRow({ who, severity, findings }) {
  const text = element("div", "", element("b", "", who), ...findings.flatMap(findingParts));
  // Several findings can have the same fix.
  const fixes = new Map(findings.filter(({ fix }) => fix).map((finding) => [finding.fix, finding]));
  const boxes = fixes.size ? [element("div", "", ...[...fixes.values()].map(fixBox))] : [];
  return element("div", "finding", element("span", `tag ${severity}`, severity), element("div", "", text, ...boxes));
}

// Each group has the findings of one severity about one sender, or about a whole endpoint.
function groupsOf({ endpoints }) {
  const subjects = Object.entries(endpoints ?? {}).flatMap(([endpoint, { findings, senders }]) => [
    [`Endpoint ${endpoint}`, findings],
    ...senders.map((sender) => [`Application ${sender.application} on ${endpoint}`, sender.findings.length ? sender.findings : [SOUND]]),
  ]);
  return SEVERITIES.flatMap((severity) => subjects
    .map(([who, findings]) => ({ who, severity, findings: findings.filter((each) => each.severity === severity) }))
    .filter(({ findings }) => findings.length));
}

function ageText({ age_s: age, is_running: isRunning }) {
  if (age === null) return isRunning ? "examining the traffic" : "";
  return `examined ${ago(age)} ago${isRunning ? ", and examining again" : ""}`;
}

function showFaults(first, faulty) {
  byId("faults").hidden = !first;
  const total = faulty.reduce((sum, { findings }) => sum + findings.length, 0);
  const below = total - (first?.findings.length ?? 0);
  byId("faults-title").textContent = `The doctor finds ${total} ${total === 1 ? "fault" : "faults"}`;
  Object.assign(byId("more-faults"), { hidden: !below, textContent: `See the other ${below === 1 ? "one" : below}` });
  render(byId("fault-list"), first ? [groupRow(first)] : []);
}

export function showDoctor(doctor) {
  const groups = groupsOf(doctor);
  const faulty = groups.filter(({ severity }) => severity === "fault");
  const first = faulty.find(({ findings }) => findings.some(({ fix }) => fix)) ?? faulty[0];
  showFaults(first, faulty);
  byId("faults-age").textContent = byId("doctor-age").textContent = ageText(doctor);
  Object.assign(byId("doctor-error"), { hidden: !doctor.error, textContent: doctor.error ?? "" });
  const waiting = doctor.is_running ? "The result will appear here." : "There are no recent Entity States to examine.";
  const note = first ? `${first.who} has its faults at the top of the page.` : !groups.length && !doctor.error && waiting;
  render(byId("findings"), [...groups.filter((group) => group !== first).map(groupRow), ...(note ? [element("p", "quiet", note)] : [])]);
}
