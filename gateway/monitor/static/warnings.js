// Trouble with the network that is happening now. It stands at the top of the page while it lasts.
import { byId, count, element, fixed } from "./dom.js";
import { render } from "./render.js";

// Each warning is an array of its severity, a tag, a headline and advice on what to do.
const loopWarning = ({ route, endpoint, sender, lap_s: lap }) => [
  "fault", "loop", `Route ${route} is in a loop.`,
  `What it sends comes back to ${endpoint} from ${sender}, after ${fixed(1000 * lap, 1)} ms. `
  + "The gateway drops the copies. Remove the second path between these networks.",
];

function* endpointWarnings([name, { waiting = [], destinations = [] }]) {
  for (const address of waiting) {
    yield ["fault", "network", `This host has no network for ${address} (${name}).`, "The gateway waits for it to come up."];
  }
  for (const { address, no_receiver: hasNoReceiver, too_slow: isTooSlow, queued } of destinations) {
    if (hasNoReceiver) {
      yield ["advice", "no receiver", `Nothing listens at ${address} (${name}).`, "Check that the receiver is running, and its address and port."];
    }
    if (isTooSlow) {
      yield ["fault", "slow link", `The link to ${address} (${name}) is too slow.`,
        `${count(queued)} datagrams are waiting. Send less over it, with allow or deny rules or with emit: {mode: thin}.`];
    }
  }
}

export function showWarnings({ loops, endpoints }) {
  const warnings = [...loops.map(loopWarning), ...Object.entries(endpoints).flatMap((entry) => [...endpointWarnings(entry)])];
  byId("warnings").hidden = !warnings.length;
  byId("warnings").className = warnings.some(([severity]) => severity === "fault") ? "fault" : "advice";
  render(byId("warnings"), warnings.map(([severity, tag, headline, advice]) =>
    element("div", "finding", element("span", `tag ${severity}`, tag), element("p", "", element("b", "", `${headline} `), advice))));
}
