"""The sections that say what happened: the map, the timeline, the engagements and the entities."""

from collections import Counter
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from gateway.capture.inspect.events import KILL_WINDOW_S, Kill, WeaponEvent
from gateway.capture.report import charts
from gateway.capture.report.analysis import Analysis, Command
from gateway.capture.report.assets import MAX_MAP_EVENTS
from gateway.capture.report.markup import Content, note, section, table, tag
from gateway.capture.report.words import MAX_ROWS, entity_label, more_rows, time_label
from gateway.dis import layout, weapon_events
from gateway.dis.identifiers import id_text, type_text
from gateway.text import count_of

_SPEEDS = (1, 2, 5, 10, 30, 60, 300)


def _map_notes(analysis: Analysis) -> Iterator[str]:
    tracks = analysis.tracks
    if len(tracks.points):
        yield (
            f"The tracks are simplified to {count_of(len(tracks.points), 'point')}. Every report is"
            f" within {tracks.tolerance_m:,g} m of its track at that time, over the ground."
        )
    elif not tracks.impossible_places:
        yield "No entity reported its position, so there is no map."
    if count := tracks.impossible_places:
        yield f"The map leaves out {count_of(count, 'position')} deep underground or far in space."
    if count := tracks.reports_left_out:
        yield f"It holds {len(tracks.tracks):,} tracks, and leaves out {count:,} reports of others."
    if len(analysis.events.weapon_events) > MAX_MAP_EVENTS and len(tracks.points):
        yield f"It shows the first {MAX_MAP_EVENTS:,} shots and detonations."


def map_section(analysis: Analysis) -> Element:
    """The IDs of the elements inside the map are those that the monitor's code looks for."""
    notes = note(" ".join(_map_notes(analysis)))
    if not len(analysis.tracks.points):
        return section("tracks", "Map", notes)
    zoom = tag(
        "div",
        tag("button", "+", id="zoom-in", aria_label="Zoom in"),
        tag("button", "\N{MINUS SIGN}", id="zoom-out", aria_label="Zoom out"),
        tag("button", "Fit", id="fit", aria_pressed="true", title="Show all of the tracks"),
        id="zoom",
    )
    layers = ("backdrop", "whole-tracks", "plan", "printed", "locator")
    canvases = (tag("canvas", id=name) for name in layers)
    needs_script = tag("noscript", "The map needs JavaScript. The rest of the report does not.")
    player = tag(
        "div",
        tag("button", "Play", id="play"),
        tag("input", id="slider", type="range", min=0, step="any", aria_label="Time"),
        tag(
            "select", *(tag("option", f"{n}x", value=n) for n in _SPEEDS), id="speed", title="Speed"
        ),
        tag("output", id="now"),
        id="player",
    )
    keys = [tag(f"li.force.{side}", side.capitalize()) for side in (*layout.FORCES[1:], "other")]
    keys += [tag(f"li.key-{name.lower()}", name) for name in ("Shot", "Detonation", "Destroyed")]
    hint = "Drag to pan, and hold Ctrl to zoom with the wheel. Click an entity, or any time below."
    return section(
        "tracks",
        "Map",
        tag("div", *canvases, zoom, tag("span", id="too-far", hidden=""), needs_script, id="map"),
        player,
        tag("ul", *keys, id="legend"),
        tag("p.note", hint, id="selection"),
        notes,
    )


def _kill_words(kill: Kill) -> Element:
    cause = (" by ", entity_label(kill.shooter)) if kill.shooter else ()
    return tag("span", entity_label(kill.victim), " was destroyed", *cause, ".")


def _command_words(command: Command) -> str:
    reason = f" ({command.reason})" if command.reason else ""
    return f"From {command.sender} to {command.receiver}{reason}."


def timeline_section(analysis: Analysis) -> Element:
    clock, events = analysis.clock, analysis.events
    fires = [each.time for each in events.weapon_events if each.is_fire]
    detonations = [each.time for each in events.weapon_events if not each.is_fire]
    lanes = [
        charts.Lane("Marks", "mark", [mark.time for mark in analysis.marks]),
        charts.Lane("Starts", "start", [c.time for c in analysis.commands if c.name == "Start"]),
        charts.Lane("Stops", "stop", [c.time for c in analysis.commands if c.name == "Stop"]),
        charts.Lane("Shots", "shot", fires),
        charts.Lane("Detonations", "detonation", detonations),
        charts.Lane("Kills", "kill", [kill.time for kill in events.kills]),
    ]
    if not (lanes := [lane for lane in lanes if lane.times]):
        return section("timeline", "Timeline", note("There is no mark, Start, Stop, shot or kill."))
    # Each kind has its own limit, so that a flood of one kind cannot push the others out.
    entries: list[tuple[float, str, Content]] = [
        *((mark.time, "Mark", mark.text) for mark in analysis.marks[:MAX_ROWS]),
        *((each.time, each.name, _command_words(each)) for each in analysis.commands[:MAX_ROWS]),
        *((kill.time, "Kill", _kill_words(kill)) for kill in events.kills[:MAX_ROWS]),
    ]
    entries.sort(key=lambda entry: entry[0])
    rows = [(time_label(clock, time), kind, words) for time, kind, words in entries]
    return section(
        "timeline",
        "Timeline",
        charts.timeline(clock, lanes),
        table(("Time", "Event", "Details"), rows) if rows else None,
        more_rows(len(analysis.marks), "marks", "info FILE"),
        more_rows(analysis.command_count, "Starts and Stops", "dump FILE"),
        more_rows(events.losses.total(), "kills", "info FILE --events"),
    )


def _engagement(analysis: Analysis, event: WeaponEvent) -> list[Content]:
    """`event` is a Fire, or a Detonation that is not listed with a Fire."""
    detonation = event.detonation
    munition = weapon_events.describe(event.pdu, analysis.names.name)
    result: Content = tag("span.quiet", "no detonation")
    if detonation:
        words = weapon_events.result_text(detonation.pdu)
        result = tag("b" if weapon_events.is_hit(detonation.pdu) else "span", words)
    flight = None if event.flight_s is None else f"{event.flight_s:.1f} s"
    return [
        time_label(analysis.clock, event.time),
        entity_label(event.fired_by),
        entity_label(event.aimed_at),
        tag("span", munition["type_name"], title=munition["type"]),
        flight,
        result,
        tag("b.bad", "destroyed") if detonation and detonation.kills else None,
    ]


def engagements_section(analysis: Analysis) -> Element:
    events = analysis.events.engagements()
    if not events:
        return section("engagements", "Engagements", note("No shot was fired."))
    titles = ("Time", "Shooter", "Target", "Munition", ">Flight", "Result", "Outcome")
    return section(
        "engagements",
        "Engagements",
        table(titles, (_engagement(analysis, event) for event in events[:MAX_ROWS])),
        more_rows(len(events), "engagements", "info FILE --events"),
        note(
            "DIS does not say what destroyed an entity. A kill is credited to the last hit on it in"
            f" the {KILL_WINDOW_S:g} s before, or else to the last detonation that was aimed at it."
        ),
    )


def entities_section(analysis: Analysis) -> Element | None:
    if not (participants := analysis.participants):
        return None
    events, clock = analysis.events, analysis.clock
    shots = Counter(e.shooter.key for e in events.weapon_events if e.is_fire and e.shooter)
    kills = Counter(kill.shooter.key for kill in events.kills if kill.shooter)
    destroyed = {kill.victim.key: kill.time for kill in events.kills}
    rows = (
        (
            entity_label(each),
            id_text(each.key),
            None if each.entity_type is None else analysis.names.name(each.entity_type),
            None if each.entity_type is None else type_text(each.entity_type),
            shots[each.key],
            kills[each.key],
            time_label(clock, destroyed[each.key]) if each.key in destroyed else None,
        )
        for each in participants[:MAX_ROWS]
    )
    titles = ("Entity", "ID", "Name", "Type", ">Shots", ">Kills", "Destroyed")
    more = more_rows(len(participants), "entities", "info FILE --json")
    return section("entities", "Entities", table(titles, rows), more)
