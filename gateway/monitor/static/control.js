// Steers the gateway: reload, record, mark and mute. The mutes in force always show in the header.
import { ago, byId, count, element } from "./dom.js";
import { post } from "./link.js";
import { actionButton, onAction, render } from "./render.js";

// A plain confirmation goes away by itself. An error or a list of changes stays until it is closed.
const CONFIRMATION_MS = 6000;
const NO_ANSWER = "The gateway did not answer, so this may not have been done.";

let isRecording = false;
let hideTimer = 0;

function showOutcome(className, headline, lines = []) {
  clearTimeout(hideTimer);
  Object.assign(byId("outcome"), { className, hidden: false });
  render(byId("outcome-text"), [element("b", "", headline), ...lines.map((line) => element("p", "", line))]);
  if (className === "done" && !lines.length) hideTimer = setTimeout(() => (byId("outcome").hidden = true), CONFIRMATION_MS);
}

function muteChip({ entity, sender, pdus, remaining_s: remaining, resumes_in_s: resumesIn }) {
  const target = entity ? `entity ${entity}` : `sender ${sender}`;
  const notes = [`${count(pdus)} ${pdus === 1 ? "PDU" : "PDUs"}`, resumesIn && `resumes in ${ago(resumesIn)}`, remaining && `${ago(remaining)} left`];
  return element("li", "", element("b", "", resumesIn ? `Mute lifted: ${target}` : `Muted ${target}`),
    element("span", "", notes.filter(Boolean).join(", ")),
    actionButton("Unmute", "unmute", entity ? { entity } : { sender }, "needs-control"));
}

// The file's name is enough for the header. Its tooltip has the whole path.
function showRecording(record) {
  isRecording = Boolean(record?.active);
  Object.assign(byId("record"), { hidden: !record, textContent: isRecording ? "Stop recording" : "Start recording" });
  Object.assign(byId("mark"), { hidden: !record, disabled: !isRecording });
  Object.assign(byId("recording"), {
    hidden: !record,
    className: isRecording ? "active" : "quiet",
    title: record?.file ?? "",
    textContent: isRecording ? `Recording ${record.file?.split(/[\\/]/).at(-1) ?? ""}` : "Not recording",
  });
}

export function showControl({ control, mutes = [], record }) {
  document.body.classList.toggle("has-control", Boolean(control));
  byId("read-only").hidden = Boolean(control);
  byId("mutes").hidden = !mutes.length;
  // A long list scrolls, so it begins by saying how long it is.
  const total = mutes.length > 2 ? [element("li", "", element("b", "", `${mutes.length} mutes`))] : [];
  render(byId("mutes"), [...total, ...mutes.map(muteChip)]);
  showRecording(record);
}

// `onChange` is called after each action, so that the page shows its effect at once.
export function setUpControl(onChange) {
  // The button is disabled while the request is under way.
  async function send(button, action, body) {
    button.disabled = true;
    const answer = await post(`api/${action}`, body);
    await onChange();
    button.disabled = false;
    return answer?.ok ? answer.body : { error: answer?.body.error ?? NO_ANSWER };
  }

  async function act(button, action, body, failure) {
    const { error, text, changes } = await send(button, action, body);
    if (error) showOutcome("failed", failure, [error]);
    else showOutcome("done", text, changes);
  }

  // A dialog stays open while the gateway refuses its input, so that the input can be corrected.
  function setUpDialog(action, bodyOf) {
    const dialog = byId(`${action}-dialog`);
    const [form, problem] = [dialog.querySelector("form"), dialog.querySelector("[role=alert]")];
    form.addEventListener("reset", () => dialog.close());
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      const body = bodyOf(Object.fromEntries(new FormData(form)));
      const { error, text } = await send(form.querySelector("[type=submit]"), action, body);
      problem.textContent = error ?? "";
      if (error) return;
      form.reset();
      showOutcome("done", text);
    });
    return (values) => {
      for (const [name, value] of Object.entries(values ?? {})) form.elements[name].value = value;
      problem.textContent = "";
      dialog.showModal();
    };
  }

  const openMark = setUpDialog("mark", ({ text }) => ({ text }));
  const openMute = setUpDialog("mute",
    ({ kind, target, seconds }) => ({ [kind]: target.trim(), ...(seconds && { for: Number(seconds) }) }));

  byId("outcome-close").addEventListener("click", () => (byId("outcome").hidden = true));
  onAction("reload", (_, button) => act(button, "reload", {}, "The configuration was not reloaded."));
  onAction("record", (_, button) => (isRecording
    ? act(button, "record", { action: "stop" }, "The recording did not stop.")
    : act(button, "record", { action: "start" }, "The recording did not start.")));
  onAction("mark", openMark);
  onAction("mute", openMute);
  onAction("unmute", (target, button) => act(button, "unmute", target, "The mute was not removed."));
}
