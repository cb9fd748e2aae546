"""The report's first section, which a director reads in a minute."""

from collections import Counter
from xml.etree.ElementTree import Element

from gateway.capture.report.analysis import Analysis
from gateway.capture.report.markup import section, table, tag
from gateway.capture.report.words import force_label, listed, simulators, span_text
from gateway.text import bitrate_text, count_of


def _fighting(analysis: Analysis) -> str:
    events = analysis.events
    fires, hits, losses = events.fires.total(), events.hits.total(), events.losses.total()
    if not (fires or events.detonations or losses):
        return "No shot was fired, and no entity was destroyed."
    words = f"There {'was' if fires == 1 else 'were'} {count_of(fires, 'shot')} and"
    words += f" {count_of(events.detonations, 'detonation')}, with {count_of(hits, 'direct hit')}."
    if not losses:
        return f"{words} No entity was destroyed."
    victims = listed([kill.victim.name for kill in events.kills])
    verb = "was" if losses == 1 else "were"
    return f"{words} {count_of(losses, 'entity', 'entities')} {verb} destroyed: {victims}."


def _network(analysis: Analysis) -> str:
    total = analysis.usage.total.bandwidth.figures(analysis.clock.duration_s)
    mean, peak = bitrate_text(total["mean_bitrate"]), bitrate_text(total["peak_bitrate"])
    pdus = count_of(analysis.summary["pdus"], "PDU")
    return f"The network carried {pdus}, at {mean} on average and {peak} in the busiest second."


def _faults(analysis: Analysis) -> Element:
    diagnosis = analysis.diagnosis
    if not diagnosis["faults"]:
        if not diagnosis["senders"]:
            return tag("li", "There were no entity reports to check for faults.")
        part = " in the part that it examined" * bool(diagnosis["reports_left_out"])
        return tag("li.good", f"A check of the simulators' data found no fault{part}.")
    at_fault = [
        sender["application"]
        for sender in diagnosis["senders"]
        if any(finding["severity"] == "fault" for finding in sender["findings"])
    ]
    who = simulators(at_fault) if at_fault else "the traffic"
    words = f"A check of the data found {count_of(diagnosis['faults'], 'fault')} in {who}. "
    return tag("li.bad", words, tag("a", "See the findings.", href="#doctor"))


def _compliance(analysis: Analysis) -> Element | None:
    if not (verdicts := analysis.diagnosis["compliance"]):
        return None
    failed, passed, unjudged = (
        [each["application"] for each in verdicts if each["passed"] is verdict]
        for verdict in (False, True, None)
    )
    sentences = (
        (failed, "did not keep to the agreed limits"),
        (passed, "kept to the agreed limits"),
        (unjudged, "sent too little to be judged against the limits"),
    )
    words = " ".join(f"{simulators(who).capitalize()} {what}." for who, what in sentences if who)
    return tag("li.bad" if failed else "li.good" if passed else "li", words)


def _forces(analysis: Analysis, strengths: Counter[int | None]) -> Element | None:
    events = analysis.events
    columns = strengths, events.fires, events.hits, events.losses
    forces = {force for column in columns for force in +column}
    # "Other" is force 0, and reads best after the sides that fight.
    ordered = sorted(forces, key=lambda force: (force is None, not force, force))
    rows: list[list[Element | int]] = [
        [force_label(force), *(column[force] for column in columns)] for force in ordered
    ]
    return table(("Force", ">Entities", ">Shots", ">Hits", ">Lost"), rows) if rows else None


def overview(analysis: Analysis) -> Element:
    events, participants = analysis.events, analysis.participants
    figures = {
        "Duration": span_text(analysis.clock.duration_s),
        "Simulators": f"{len(analysis.usage.simulators):,}{'+' * analysis.usage.has_left_out}",
        "Entities": f"{len(participants):,}",
        "Shots": f"{events.fires.total():,}",
        "Destroyed": f"{events.losses.total():,}",
        "Data faults": f"{analysis.diagnosis['faults']:,}",
    }
    munitions = analysis.munition_count
    took_part = f"{count_of(len(participants), 'entity', 'entities')} took part"
    took_part += f", not counting {count_of(munitions, 'munition')}." if munitions else "."
    points = tag(
        "ul",
        tag("li", took_part if participants or munitions else "No entity was reported."),
        tag("li", _fighting(analysis)),
        tag("li", _network(analysis)),
        _faults(analysis),
        _compliance(analysis),
        *(tag("li.warning", f"Note: {each}.") for each in analysis.warnings),
    )
    tiles = (tag("div", tag("dt", name), tag("dd", value)) for name, value in figures.items())
    forces = _forces(analysis, Counter(each.force or 0 for each in participants))
    return section("summary", "Summary", tag("dl.figures", *tiles), tag("div.pair", points, forces))
