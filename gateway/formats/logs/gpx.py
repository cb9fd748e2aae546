"""The track points of a GPX file, as rows. Each track is an entity.

A document type is refused, and with it every entity that could expand or name another file.
"""

import re
from collections.abc import Iterable, Iterator
from xml.parsers import expat

from gateway.formats.logs.rows import Row, RowError, Warn

_TITLES = ("<trk>", "<name>", "lat", "lon", "<time>", "<ele>", "<course>", "<speed>")
_MAX_DEPTH, _MAX_TEXT, _MAX_TAG_BYTES = 64, 1000, 4 << 20


def is_gpx(head: str) -> bool:
    return head.lstrip().startswith("<") and bool(re.search(r"<(\w+:)?gpx[\s>]", head))


class _Points:
    """An XML parser that collects a row for each track point."""

    def __init__(self) -> None:
        self.parser, self.rows = expat.ParserCreate(), list[Row]()
        self.parser.StartDoctypeDeclHandler = self._refuse_document_type
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._add_text
        self._path, self._text, self._cells = list[str](), "", dict[str, str]()
        self._tracks, self._name = 0, ""

    def _refuse_document_type(self, *declaration: object) -> None:
        raise ValueError("XML with a DOCTYPE or entities is refused; GPX needs neither")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag := tag.rpartition(":")[2])
        self._text = ""
        if len(self._path) > _MAX_DEPTH:
            raise RowError(self.parser.CurrentLineNumber, f"XML over {_MAX_DEPTH} elements deep")
        if tag == "trk":
            self._tracks, self._name = self._tracks + 1, ""
        elif tag == "trkpt":
            self._cells = attributes | {"<trk>": str(self._tracks), "<name>": self._name}

    def _add_text(self, text: str) -> None:
        self._text = (self._text + text)[:_MAX_TEXT]

    def _end(self, _: str) -> None:
        tag = self._path.pop()
        if tag == "trkpt":
            cells = [self._cells.get(title, "") for title in _TITLES]
            self.rows.append(Row(self.parser.CurrentLineNumber, _TITLES, cells))
        elif self._path[-1:] == ["trk"] and tag == "name":
            self._name = self._text
        elif self._path[-1:] == ["trkpt"] and tag in ("time", "ele"):
            self._cells[f"<{tag}>"] = self._text
        elif "trkpt" in self._path and tag in ("course", "speed"):
            self._cells[f"<{tag}>"] = self._text  # GPX 1.1 has these only as extensions.


def gpx_rows(pieces: Iterable[str], warn: Warn) -> Iterator[Row]:
    points, fed, count = _Points(), 0, 0
    try:
        for piece in pieces:
            points.parser.Parse(piece if fed else piece.lstrip())
            if (fed := fed + len(piece)) - points.parser.CurrentByteIndex > _MAX_TAG_BYTES:
                raise ValueError(f"an XML tag of over {_MAX_TAG_BYTES >> 20} MiB")
            count += len(points.rows)
            yield from points.rows
            points.rows.clear()
        points.parser.Parse("", True)
    except expat.ExpatError as error:
        if not count and not points.rows:
            raise ValueError(f"not valid XML: {error}") from None
        warn(f"damaged or cut short ({error}); all before that was read")
    yield from points.rows
    if not count and not points.rows:
        raise ValueError("has no track points; routes and waypoints are not a flight")
