"""Rebuilds the monitor's coastlines and borders from Natural Earth at 1:50m.

    npm pack world-atlas@2.0.2
    python -m scripts.build_world world-atlas-2.0.2.tgz

The result has `land`, closed rings to fill by the even-odd rule, and `borders`, open lines. Each
is a flat list of longitude and latitude in units of `step` degrees: a point, then differences.
Longitudes run on past 180, so that no line jumps across the map.
"""

import argparse
import gzip
import itertools
import json
import tarfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

OUTPUT = Path(__file__).resolve().parents[1] / "gateway/monitor/static/world.json.gz"
# About 500 m, which is finer than the source is true.
STEP_DEG = 0.005

Line = list[tuple[float, float]]


def arcs_of(topology: dict[str, Any]) -> list[Line]:
    """TopoJSON keeps each stretch of line once, as differences on a grid."""
    (x_scale, y_scale), (west, south) = (topology["transform"][k] for k in ("scale", "translate"))
    arcs = []
    for steps in topology["arcs"]:
        xs, ys = map(itertools.accumulate, zip(*steps, strict=True))
        arcs.append(
            [(west + x * x_scale, south + y * y_scale) for x, y in zip(xs, ys, strict=True)]
        )
    return arcs


def rings_of(collection: dict[str, Any]) -> Iterator[list[int]]:
    """Gives each ring as the numbers of its arcs, where ~n is arc n backwards."""
    for shape in collection["geometries"]:
        for polygon in shape["arcs"] if shape["type"] == "MultiPolygon" else [shape["arcs"]]:
            yield from polygon


def unwrapped(line: Line) -> Line:
    points = line[:1]
    for lon, lat in line[1:]:
        points.append((lon - 360 * round((lon - points[-1][0]) / 360), lat))
    return points


def land_of(topology: dict[str, Any], arcs: list[Line]) -> Iterator[Line]:
    for numbers in rings_of(topology["objects"]["land"]):
        ring = unwrapped([p for n in numbers for p in (arcs[n] if n >= 0 else arcs[~n][::-1])])
        (first_lon, first_lat), (last_lon, _) = ring[0], ring[-1]
        if abs(last_lon - first_lon) < 180:
            yield ring
        elif first_lat > -89:  # Antarctica's coast. The source also rings the pole itself.
            yield [*ring, (last_lon, -90), (first_lon, -90), ring[0]]


def borders_of(topology: dict[str, Any], arcs: list[Line]) -> list[Line]:
    """A border is an arc that two countries share."""
    uses = Counter(max(n, ~n) for ring in rings_of(topology["objects"]["countries"]) for n in ring)
    return [unwrapped(arcs[number]) for number in sorted(uses) if uses[number] > 1]


def packed(line: Line) -> list[int]:
    points = [(round(lon / STEP_DEG), round(lat / STEP_DEG)) for lon, lat in line]
    numbers = list(points[0])
    for (x0, y0), (x1, y1) in itertools.pairwise(points):
        if (x0, y0) != (x1, y1):
            numbers += x1 - x0, y1 - y0
    return numbers


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuilds the monitor's coastlines and borders.")
    parser.add_argument("package", type=Path, help="the .tgz of the npm package world-atlas")
    with tarfile.open(parser.parse_args().package) as package:
        source = package.extractfile("package/countries-50m.json")
        assert source is not None
        topology = json.load(source)
    arcs = arcs_of(topology)
    world = {
        "step": STEP_DEG,
        "land": [packed(ring) for ring in land_of(topology, arcs)],
        "borders": [packed(line) for line in borders_of(topology, arcs)],
    }
    OUTPUT.write_bytes(gzip.compress(json.dumps(world, separators=(",", ":")).encode(), mtime=0))
    print(f"{OUTPUT}: {OUTPUT.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
