"""Assembles the report's sections into one HTML document."""

from pathlib import PurePath
from xml.etree.ElementTree import Element, tostring

from gateway.capture.inspect.clock import date_of
from gateway.capture.report import action, assets, technical
from gateway.capture.report.analysis import Analysis
from gateway.capture.report.markup import tag
from gateway.capture.report.overview import overview
from gateway.capture.report.words import listed
from gateway.version import name_and_version


def _when(analysis: Analysis) -> str:
    clock = analysis.clock
    start, end = date_of(clock.start), date_of(clock.end)
    if not (start and end):
        span = f"{clock.text(clock.start, 0)} to {clock.text(clock.end, 0)}"
        return f"{span}, counted from the first datagram"
    end_date = f"{end:%Y-%m-%d} " if end.date() != start.date() else ""
    return f"{start:%Y-%m-%d %H:%M:%S} to {end_date}{end:%H:%M:%S} UTC"


def _header(analysis: Analysis, title: str, file_name: str, sections: list[Element]) -> Element:
    facts = [file_name, _when(analysis)]
    if exercises := [str(each) for each in analysis.summary["exercises"]]:
        facts.append(f"exercise{'s' * (len(exercises) > 1)} {listed(exercises)}")
    links = (tag("a", each.findtext("h2"), href=f"#{each.get('id')}") for each in sections[1:])
    return tag("header", tag("h1", title), tag("p", " · ".join(facts)), tag("nav", *links))


def render(analysis: Analysis, title: str) -> bytes:
    """Returns the whole page, in UTF-8. It names the recording without its folder."""
    file_name, has_map = PurePath(analysis.name).name, len(analysis.tracks.points) > 0
    possible = (
        overview(analysis),
        action.map_section(analysis),
        action.timeline_section(analysis),
        action.engagements_section(analysis),
        technical.network_section(analysis),
        technical.doctor_section(analysis),
        technical.compliance_section(analysis),
        action.entities_section(analysis),
    )
    sections = [each for each in possible if each is not None]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title}: {file_name}"),
        *assets.head_tags(has_map),
    )
    body = tag(
        "body",
        _header(analysis, title, file_name, sections),
        tag("main", *sections),
        tag("footer", f"Written by {name_and_version()}."),
        *(assets.data_tags(analysis) if has_map else ()),
    )
    document = tostring(tag("html", head, body, lang="en"), "unicode", method="html")
    return f"<!doctype html>\n{document}\n".encode()
