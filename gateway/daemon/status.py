"""Summarises the daemon's counters as the status line of the log."""

import math
from collections import Counter
from typing import Any

from gateway.text import count_of, duration_text

_MAX_MUTES_IN_LINE = 5


def totals(status: dict[str, Any]) -> tuple[int, int, Counter[str]]:
    """Returns the PDUs received, the PDUs sent, and the counts of drops and losses by reason."""
    endpoints, dropped = status["endpoints"].values(), Counter[str]()
    for entry in filter(None, (*endpoints, *status["routes"].values(), status.get("reload"))):
        dropped.update(entry["dropped"])
        dropped.update(entry["lost"])
    return sum(e["received"] for e in endpoints), sum(e["pdus_out"] for e in endpoints), dropped


def traffic_line(status: dict[str, Any], earlier: dict[str, Any] | None = None) -> str:
    """Gives the totals since the start and, with an `earlier` status, the rates since then."""
    received, sent, dropped = totals(status)
    parts = [f"in {count_of(received, 'PDU')}", f"out {sent:,}"]
    if earlier is not None:
        span = max(status["uptime"] - earlier["uptime"], 1e-9)
        received_before, sent_before, _ = totals(earlier)
        for index, change in enumerate((received - received_before, sent - sent_before)):
            parts[index] += f" ({max(change, 0) / span:,.0f}/s)"
    for name in ("generated", "absorbed", "filtered", "ticks_skipped"):
        if amount := sum(route[name] for route in status["routes"].values()):
            parts.append(f"{name.replace('_', ' ')} {amount:,}")
    if probes := sum(entry["probes_out"] for entry in status["endpoints"].values()):
        parts.append(f"loop probes {probes:,}")
    reasons = ", ".join(f"{reason} {amount:,}" for reason, amount in dropped.most_common())
    parts.append(f"dropped {dropped.total():,}" + (f" ({reasons})" if reasons else ""))
    if unrecorded := sum(status["record"]["lost"].values()) if status.get("record") else 0:
        parts.append(f"not recorded {unrecorded:,}")
    parts.append(count_of(status["entities"], "entity", "entities"))
    if loops := status.get("loops"):
        first, more = loops[0], f" and {len(loops) - 1} more" if len(loops) > 1 else ""
        parts.append(f"loop on {first['route']} through {first.get('site', first['sender'])}{more}")
    return ", ".join(parts)


def mute_text(mute: dict[str, Any]) -> str:
    """Describes one entry of the status's `mutes`, as in `entity 1:2:* (40 s left)`."""
    text = f"entity {mute['entity']}" if "entity" in mute else f"sender {mute['sender']}"
    if mute["resumes_in_s"] is not None:
        return f"{text} (lifted for {duration_text(math.ceil(mute['resumes_in_s']))} more)"
    if mute["remaining_s"] is not None:
        return f"{text} ({duration_text(math.ceil(mute['remaining_s']))} left)"
    return text


def status_line(status: dict[str, Any], earlier: dict[str, Any] | None = None) -> str:
    """Gives the traffic, and then whatever an operator has switched off and might forget."""
    parts = [traffic_line(status, earlier)]
    if mutes := status.get("mutes"):
        texts = [mute_text(mute) for mute in mutes[:_MAX_MUTES_IN_LINE]]
        more = f" and {len(mutes) - len(texts)} more" if len(mutes) > len(texts) else ""
        parts.append(f"muted: {', '.join(texts)}{more}")
    if status.get("record") and not status["record"]["active"]:
        parts.append("not recording")
    return "; ".join(parts)
