"""What the doctor has to say."""

from dataclasses import dataclass, field
from typing import Any, Literal, SupportsFloat

# A fault misleads receivers. Advice is legal but costly. Undecided needs more traffic or a fact.
Severity = Literal["fault", "advice", "undecided"]


@dataclass
class Finding:
    code: str
    severity: Severity
    summary: str
    evidence: dict[str, Any] = field(default_factory=dict)
    remedy: str = ""  # In words.
    fix: str = ""  # YAML, where the gateway can mend it.


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    return str(value)


def sender_lines(application: str, settings: dict[str, Any]) -> list[str]:
    """One entry of an endpoint's `senders`."""
    return [f'"{application}":', *(f"  {key}: {_flow(value)}" for key, value in settings.items())]


def sender_fix(application: str, settings: dict[str, Any]) -> str:
    return "\n  ".join(["senders:", *sender_lines(application, settings)])


def figure(value: SupportsFloat) -> float:
    """Three significant digits are all that evidence needs."""
    return float(f"{float(value):.3g}")
