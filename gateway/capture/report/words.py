"""The words and small elements that several sections of the report share."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from gateway.capture.inspect.clock import Clock
from gateway.capture.inspect.roster import Identity
from gateway.capture.report.markup import note, tag
from gateway.dis import layout
from gateway.dis.identifiers import force_text, id_text

# A table stops at this many rows, so that the page stays quick to open and possible to print.
MAX_ROWS = 1000


def side_of(force: int | None) -> str:
    """Forces above 3 repeat friendly, opposing and neutral, as the map's colours do."""
    return layout.FORCES[1 + (force - 1) % 3] if force else layout.FORCES[0]


def force_label(force: int | None) -> Element:
    if force is None:
        return tag("span.quiet", "Unknown shooter")
    words = force_text(force).capitalize() if force < len(layout.FORCES) else f"Force {force}"
    return tag(f"span.force.{side_of(force)}", words)


def entity_label(identity: Identity | None) -> Element:
    if identity is None:
        return tag("span.quiet", "not named")
    style = "" if identity.force is None else f".force.{side_of(identity.force)}"
    return tag(f"span.entity{style}", identity.name, title=id_text(identity.key))


def time_label(clock: Clock, time: float) -> Element:
    """The page's script makes a click on it move the map to that time."""
    return tag("span.time", clock.text(time), data_time=clock.offset_s(time))


def more_rows(total: int, what: str, command: str, shown: int = MAX_ROWS) -> Element | None:
    if total <= shown:
        return None
    words = f"These are the first {shown:,} of {total:,} {what}. To list more, run "
    return note(words, tag("code", f"dis-gateway {command}"), ".")


def listed(items: Sequence[str], limit: int = 5) -> str:
    """For example, "A, B and C", or "A, B and 7 more"."""
    shown = [*items[:limit], f"{len(items) - limit:,} more"] if len(items) > limit else items
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))


def simulators(applications: Sequence[str], limit: int = 5) -> str:
    """For example, "simulators 1:1 and 1:2"."""
    return f"simulator{'s' * (len(applications) > 1)} {listed(applications, limit)}"


def span_text(seconds: float) -> str:
    """For example, "1 min 2 s" or "3 h 20 min"."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60:,} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{round(seconds, 1):g} s"
