"""The doctor's findings, and how their evidence and fixes are written out."""

from dataclasses import dataclass, field
from typing import Any, Literal, SupportsFloat

# A fault misleads receivers. Advice is legal but costly. Undecided needs more traffic or a fact.
# Mended is a fault that the frame of the sender's endpoint already corrects.
Severity = Literal["fault", "advice", "undecided", "mended"]
_UNITS = {"_deg_s": " deg/s", "_m_s2": " m/s^2", "_m_s": " m/s", "_deg": " deg", "_percent": "%"}
_UNITS |= {"_m": " m", "_s": " s"}
AT_THE_SENDER = "The gateway cannot mend this; it must be put right at the sender."


@dataclass
class Finding:
    """One thing that is wrong or doubtful, with the evidence and what to do about it."""

    code: str
    severity: Severity
    summary: str
    evidence: dict[str, Any] = field(default_factory=dict)
    remedy: str = ""  # In words.
    fix: str = ""  # YAML, where the gateway can mend it.


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(value)}]" if isinstance(value, list) else str(value)


def sender_lines(application: str, settings: dict[str, Any]) -> list[str]:
    """One entry of an endpoint's `senders`."""
    return [f'"{application}":', *(f"  {key}: {_flow(value)}" for key, value in settings.items())]


def sender_fix(application: str, settings: dict[str, Any]) -> str:
    return "\n  ".join(["senders:", *sender_lines(application, settings)])


def figure(value: SupportsFloat) -> float:
    """Rounds to three significant digits, which is all that evidence needs."""
    return round(float(f"{float(value):.3g}"), 5)


def _evidence_line(name: str, value: Any) -> str:
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")

    def amount(number: Any) -> str:
        return (
            f"{number:,.10g}{_UNITS.get(suffix, '')}"
            if isinstance(number, int | float)
            else str(number)
        )

    if isinstance(value, dict):
        before = "" if value["as_sent"] is None else f"{amount(value['as_sent'])} as sent, "
        text = f"{before}{amount(value['corrected'])} corrected"
    else:
        text = ", ".join(value) if isinstance(value, list) else amount(value)
    return f"{name.removesuffix(suffix).replace('_', ' ')}: {text}"


def evidence_lines(evidence: dict[str, Any]) -> list[str]:
    """One line for each item. The unit comes from the end of its name, such as `_deg_s`."""
    return [_evidence_line(name, value) for name, value in evidence.items()]
