"""MBTiles files of plain-coloured tiles."""

import contextlib
import math
import sqlite3
import struct
import zlib


def png(*rows, size=256):
    """Bands of these colours, from top to bottom."""

    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + zlib.crc32(kind + body).to_bytes(4)

    lines = b"".join(b"\0" + bytes(rows[y * len(rows) // size]) * size for y in range(size))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", size, size, 8, 2, 0, 0, 0))
    return (
        b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(lines)) + chunk(b"IEND", b"")
    )


def tile_at(lat, lon, zoom):
    """Zoom, column, and row from the south, as the MBTiles specification has them."""
    north = math.log(math.tan(math.radians(45 + lat / 2))) / math.tau + 0.5
    return zoom, int((lon + 180) / 360 * 2**zoom), int(north * 2**zoom)


def tile_file(path, tiles, **metadata):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
        rows = [(*place, data) for place, data in tiles.items()]
        database.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", rows)
    return path
