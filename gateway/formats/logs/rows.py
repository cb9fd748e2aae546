"""Finds a log's titles and rows in a CSV file, as text."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from gateway.formats.logs.columns import UNITS
from gateway.formats.logs.layouts import layout_of
from gateway.formats.logs.titles import TrackOptions, fields_in

Warn = Callable[[str], None]
# How many rows are looked at before deciding how to read the columns.
SAMPLE_ROWS = 1000
_MAX_HEADER_LINE, _MAX_HEADER_CHARACTERS = 50, 100_000
# Any sentence has spaces, so they divide cells only where nothing else does.
_DELIMITERS = (",;\t|", " ")


class RowError(ValueError):
    """A fault in one row of a log."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(f"row {row}: {message}")


class Row(NamedTuple):
    """One row of a log as text, with the titles that it stands under."""

    number: int
    titles: tuple[str, ...]
    cells: list[str]  # At least one for each title, but none in the row of titles itself.
    units: tuple[str, ...] = ()  # From a row of units beside the titles.


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(
            csv.reader([line[:_MAX_HEADER_CHARACTERS]], delimiter=delimiter, skipinitialspace=True),
            [],
        )
    except csv.Error:
        return []


def _is_number(cell: str) -> bool:
    return bool(re.match(r"\s*[-+]?\.?[0-9]", cell))


def _header(lines: list[str], options: TrackOptions) -> tuple[int, str] | None:
    """The line of titles, and its delimiter. Other lines may come before it.

    A known layout's titles are preferred, then the line that names the most fields, and then the
    first line of anything that looks like a table.
    """
    tops = []
    for delimiters in _DELIMITERS:
        best = (2, 0, "")
        for delimiter in delimiters:
            table = [_cells(line, delimiter) for line in lines]
            for index, (cells, below) in enumerate(zip(table, [*table[1:], []], strict=True)):
                if len(cells) < 2 or sum(map(_is_number, cells)) > len(cells) / 2:
                    count = 0
                elif layout_of(cells):
                    return index, delimiter
                else:
                    count = len(fields_in(cells, options))
                best = max(best, (count, -index, delimiter))
                if len(cells) == len(below) >= 3 and sum(map(_is_number, below)) >= 2:
                    tops.append((delimiter == " ", -len(cells), index, delimiter))
        if best[0] > 2:
            return -best[1], best[2]
    return min(tops)[2:] if tops else None


def is_csv(head: str, options: TrackOptions) -> bool:
    lines = re.split(r"\r\n|\r|\n", head, maxsplit=_MAX_HEADER_LINE)[:_MAX_HEADER_LINE]
    return "\0" not in lines[0] and _header(lines, options) is not None


def without_stray_marks(lines: Iterable[str]) -> Iterator[str]:
    """Removes the characters that DOS, the joining of files and a loss of power leave behind."""
    return (line.replace("\x1a", "").replace("\0", "").lstrip("\ufeff") for line in lines)


def _has_no_digit(cells: list[str]) -> bool:
    return not re.search("[0-9]", "".join(cells))


def _units(lines: list[str], at: int, delimiter: str) -> tuple[str, ...]:
    """The row of units under the titles or above them, if there is one."""
    width = len(_cells(lines[at], delimiter))
    below = next((_cells(line, delimiter) for line in lines[at + 1 :] if line.strip()), [])
    above = _cells(lines[at - 1], delimiter) if at else []
    names = UNITS["height"].keys() | UNITS["heading"].keys()
    if not _has_no_digit(below):
        is_units = len(above) == width and not names.isdisjoint(" ".join(above).split())
        below = above if is_units else []
    return tuple(cell.strip() for cell in below)


def csv_rows(all_lines: Iterable[str], options: TrackOptions, warn: Warn) -> Iterator[Row]:
    lines = without_stray_marks(all_lines)
    first = list(islice(lines, _MAX_HEADER_LINE))
    if not (header := _header(first, options)):
        raise ValueError("no row of titles was found")
    at, delimiter = header
    titles, units, last_line = tuple(_cells(first[at], delimiter)), _units(first, at, delimiter), ""
    if sum(map(_is_number, titles)) > len(titles) / 2:  # It has no titles, so they are numbers.
        titles, units = tuple(str(n + 1) for n in range(len(titles))), ()

    def remembered() -> Iterator[str]:
        nonlocal last_line
        for last_line in chain(first[at:], lines):  # noqa: UP028
            yield last_line

    yield Row(at + 1, titles, [], units)
    reader = csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True, strict=False)
    has_begun = False
    try:
        for cells in reader:
            number, text = at + reader.line_num, "".join(cells).strip()
            is_remark = text.startswith("#") and sum(map(_is_number, cells)) < 3
            if not text or is_remark or tuple(cells) == titles:
                continue
            if cells[0] == titles[0] and not _is_number(cells[0]) and layout_of(cells):
                titles = tuple(cells)  # A simulator that was told to log other values.
            elif not has_begun and _has_no_digit(cells):
                continue
            elif "".join(titles[len(cells) :]).strip() and not last_line.endswith("\n"):
                warn(f"cut short in row {number}; all before that was read")
            else:
                if not "".join(cells[len(titles) :]).strip():
                    cells = cells[: len(titles)] + [""] * (len(titles) - len(cells))
                has_begun = True
                yield Row(number, titles, cells, units)
    except csv.Error as error:
        raise RowError(at + reader.line_num, f"not valid CSV: {error}") from None
