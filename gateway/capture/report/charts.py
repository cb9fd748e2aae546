"""Draws the report's charts as SVG, which prints sharply and needs no script."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from gateway.capture.inspect.clock import Clock
from gateway.capture.report.markup import tag
from gateway.text import bitrate_text, count_of

_WIDTH, _LEFT, _RIGHT = 960, 96, 930
_LANE_HEIGHT, _AXIS_HEIGHT, _PLOT_HEIGHT = 26, 20, 56
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200)
_MAX_TICKS, _DAY_S = 8, 86400
# Events that are closer together than this, in the chart's units, share a bar.
_BAR_WIDTH = 3


class Lane(NamedTuple):
    """One row of the timeline."""

    title: str
    style: str
    times: Sequence[float]


def _x(clock: Clock, time: float) -> float:
    fraction = (time - clock.start) / max(clock.duration_s, 1e-3)
    return round(_LEFT + min(max(fraction, 0.0), 1.0) * (_RIGHT - _LEFT), 1)


def _axis(clock: Clock, height: int) -> Iterator[Element]:
    """Yields grid lines and labels at round times."""
    least_s = clock.duration_s / _MAX_TICKS
    step_s = next((s for s in _TICK_STEPS_S if s >= least_s), (least_s // _DAY_S + 1) * _DAY_S)
    first = clock.start + (clock.zero - clock.start) % step_s
    for time in (first + n * step_s for n in range(_MAX_TICKS + 1)):
        if time <= clock.end:
            x = _x(clock, time)
            yield tag("line.grid", x1=x, x2=x, y1=0, y2=height + 3)
            yield tag("text", clock.text(time, 0), x=x, y=height + 16, text_anchor="middle")


def _chart(clock: Clock, height: int, label: str, *shapes: Element) -> Element:
    box = f"0 0 {_WIDTH} {height + _AXIS_HEIGHT}"
    return tag(
        "svg.chart", *_axis(clock, height), *shapes, viewBox=box, role="img", aria_label=label
    )


def _lane(clock: Clock, lane: Lane, bottom: int) -> Iterator[Element]:
    yield tag("text", lane.title, x=_LEFT - 10, y=bottom - 6, text_anchor="end")
    yield tag("line.base", x1=_LEFT, x2=_RIGHT, y1=bottom, y2=bottom)
    bars: dict[int, float] = {}  # The first time in each bar.
    counts: Counter[int] = Counter()
    for time in lane.times:
        bars.setdefault(bar := int(_x(clock, time) // _BAR_WIDTH), time)
        counts[bar] += 1
    tallest = max(counts.values(), default=1)
    for bar, time in bars.items():
        height = round(6 + (_LANE_HEIGHT - 12) * counts[bar] / tallest, 1)
        yield tag(
            f"rect.{lane.style}",
            tag("title", f"{clock.text(time)}: {count_of(counts[bar], 'event')}"),
            x=bar * _BAR_WIDTH,
            y=bottom - height,
            width=_BAR_WIDTH - 0.5,
            height=height,
            data_time=clock.offset_s(time),
        )


def timeline(clock: Clock, lanes: Sequence[Lane]) -> Element:
    """A taller bar stands for more events."""
    rows = (_lane(clock, lane, _LANE_HEIGHT * number) for number, lane in enumerate(lanes, 1))
    shapes = (shape for row in rows for shape in row)
    return _chart(clock, _LANE_HEIGHT * len(lanes), "Timeline of events", *shapes)


def bitrate_chart(clock: Clock, bitrates: Sequence[float], bin_s: int) -> Element:
    """The scale starts at zero, and ends at the highest of the rates."""
    highest, top = max(bitrates, default=0.0), 8
    path = f"M{_LEFT} {_PLOT_HEIGHT}"
    for number, bitrate in enumerate(bitrates, 1):
        y = _PLOT_HEIGHT - (_PLOT_HEIGHT - top) * bitrate / (highest or 1.0)
        path += f"V{y:.1f}H{_x(clock, clock.start + number * bin_s):g}"
    return _chart(
        clock,
        _PLOT_HEIGHT,
        "Bit rate over time",
        tag("line.grid", x1=_LEFT, x2=_RIGHT, y1=top, y2=top),
        tag("path.area", d=f"{path}V{_PLOT_HEIGHT}Z"),
        tag("text", bitrate_text(highest), x=_LEFT - 10, y=top + 4, text_anchor="end"),
        tag("text", "0", x=_LEFT - 10, y=_PLOT_HEIGHT + 2, text_anchor="end"),
    )
