"""Reads the user's MBTiles file: raster map tiles in SQLite.

The file is opened read-only for each query, so any thread may use it. Here rows count from the
north, as a browser's do. In the file they count from the south, unless its `scheme` is xyz.
"""

import contextlib
import functools
import html
import re
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gateway.errors import InputError
from gateway.text import printable

MAX_ZOOM, MAX_TILE_BYTES, MAX_ATTRIBUTION_CHARACTERS = 24, 4_000_000, 200
_QUERY_TIMEOUT_S = 10.0
_SIGNATURES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"RIFF": "image/webp"}


def image_type(tile: bytes) -> str | None:
    return next((kind for start, kind in _SIGNATURES.items() if tile.startswith(start)), None)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    deadline = time.monotonic() + _QUERY_TIMEOUT_S
    try:
        # An immutable file needs no lock or journal beside it, so its folder may be read-only.
        address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            database.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)
            database.text_factory = lambda text: text.decode(errors="replace")
            yield database
    except (sqlite3.Error, ValueError) as error:
        is_slow = time.monotonic() > deadline
        cause = "it is too slow to search: do its tiles have an index?" if is_slow else error
        raise InputError(f"{path} is not usable as MBTiles: {printable(str(cause))}") from None


@dataclass(frozen=True)
class TileFile:
    """An MBTiles file, with the zoom levels and the area that it covers."""

    path: Path
    version: str  # Changes when the file does.
    rows_from_north: bool
    least_zoom: int
    most_zoom: int
    # The first and last column and row that have tiles, at the lowest zoom.
    columns: tuple[int, int]
    rows: tuple[int, int]
    attribution: str

    def tile(self, zoom: int, column: int, row: int) -> bytes | None:
        """Returns an image, or None if there is none. Raises InputError for a damaged file."""
        if not (0 <= zoom <= MAX_ZOOM and 0 <= column < 1 << zoom and 0 <= row < 1 << zoom):
            return None
        with _opened(self.path) as database:
            found = database.execute(
                "SELECT CAST(tile_data AS BLOB) FROM tiles WHERE zoom_level = ?"
                " AND tile_column = ? AND tile_row = ? AND length(tile_data) <= ?",
                (
                    zoom,
                    column,
                    row if self.rows_from_north else _flipped(row, zoom),
                    MAX_TILE_BYTES,
                ),
            ).fetchone()
        return bytes(found[0]) if found and image_type(found[0]) else None


def _flipped(row: int, zoom: int) -> int:
    return (1 << zoom) - 1 - row


def _metadata(database: sqlite3.Connection, name: str) -> str:
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name LIKE 'metadata'").fetchone():
        return ""
    query = "SELECT substr(value, 1, 2000) FROM metadata WHERE name = ?"
    return str((database.execute(query, (name,)).fetchone() or [""])[0] or "")


def _plain(markup: str) -> str:
    text = html.unescape(re.sub(r"<[^>]*>", "", markup))
    return printable(" ".join(text.split()))[:MAX_ATTRIBUTION_CHARACTERS]


@functools.lru_cache(maxsize=1)
def _survey(path: Path, version: str) -> TileFile:
    """Looks at the tiles themselves, because the metadata's zooms and bounds are often wrong."""
    with _opened(path) as database:
        query = "SELECT CAST(substr(tile_data, 1, 4) AS BLOB) FROM tiles WHERE zoom_level = ?"
        samples = {
            zoom: [start or b"" for (start,) in database.execute(f"{query} LIMIT 16", (zoom,))]
            for zoom in range(MAX_ZOOM + 1)
        }
        if not (zooms := [zoom for zoom, starts in samples.items() if starts]):
            raise ValueError("it has no tiles")
        if not any(image_type(start) for starts in samples.values() for start in starts):
            raise ValueError("its tiles are not PNG, JPEG or WebP; vector tiles cannot be drawn")
        edges = database.execute(
            "SELECT min(tile_column), max(tile_column), min(tile_row), max(tile_row)"
            " FROM tiles WHERE zoom_level = ?",
            zooms[:1],
        ).fetchone()
        west, east, first, last = (int(edge or 0) for edge in edges)
        from_north = _metadata(database, "scheme").lower() == "xyz"
        rows = (
            (first, last) if from_north else (_flipped(last, zooms[0]), _flipped(first, zooms[0]))
        )
        attribution = _plain(_metadata(database, "attribution"))
    return TileFile(path, version, from_north, zooms[0], zooms[-1], (west, east), rows, attribution)


def load_tile_file(path: Path | str) -> TileFile:
    """Opens and checks a file. The result is cached until the file changes."""
    try:
        found = Path(path).stat()
        if not Path(path).is_file():
            raise InputError(f"cannot read map tiles from {path}: it is not a file")
        Path(path).open("rb").close()  # SQLite would not say why it cannot open the file.
    except OSError as error:
        raise InputError(f"cannot read map tiles from {path}: {error.strerror}") from None
    return _survey(Path(path), f"{found.st_ino}-{found.st_size}-{found.st_mtime_ns}")
