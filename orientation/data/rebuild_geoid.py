"""Rebuilds egm96.xz from PROJ's egm96_15.gtx, which Debian ships in `proj-data`.

python -m orientation.data.rebuild_geoid /usr/share/proj/egm96_15.gtx
"""

import argparse
import struct
from pathlib import Path

import numpy as np

from orientation.kernels.geoid import COLUMNS, FILE_NAME, POINTS_PER_DEGREE, ROWS, pack

# The south-west corner, the two spacings, and the counts of rows and columns.
_HEADER = struct.pack(">4d2i", -90, -180, *[1 / POINTS_PER_DEGREE] * 2, ROWS, COLUMNS)


def packed_from_gtx(gtx: bytes) -> bytes:
    if not gtx.startswith(_HEADER) or len(gtx) != len(_HEADER) + 4 * ROWS * COLUMNS:
        raise ValueError("not a whole 15-minute world grid in GTX format")
    metres = np.frombuffer(gtx, ">f4", offset=len(_HEADER)).reshape(ROWS, COLUMNS)
    return pack(np.rint(metres.astype(np.float64) * 100).astype(np.int16))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gtx", type=Path)
    source = parser.parse_args().gtx
    try:
        packed = packed_from_gtx(source.read_bytes())
    except (OSError, ValueError) as error:
        parser.error(f"{source}: {error}")
    Path(__file__).with_name(FILE_NAME).write_bytes(packed)


if __name__ == "__main__":
    main()
