"""Measures the gateway beside its yardsticks, on Linux loopback, in about half an hour."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

import numpy as np

from scripts.benchmark import files, python_api, relays, timed
from scripts.benchmark.live import Live
from scripts.benchmark.report import report
from scripts.benchmark.rigid_body import rigid_body

PARTS = (
    Live.exercise,
    Live.variants,
    Live.rate,
    Live.sweep,
    Live.entities,
    Live.memory,
    Live.mixed,
)
PARTS += (timed.timed_convert, timed.timed_rate)
PARTS += (Live.extrapolate, Live.portable, Live.overload, Live.monitor)
PARTS += (files.convert, files.replay, report, python_api.read, python_api.script)
PARTS += (files.orientation, rigid_body)


def plot(curves, path):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(7.5, 4), layout="constrained").subplots()
    for name, curve in curves.items():
        median, worst = np.transpose(list(curve.values())) * 1e6
        (line,) = axes.loglog(list(curve), median, "o-", label=name)
        axes.loglog(list(curve), worst, ":", color=line.get_color())
    axes.set(xlabel="Load (PDU/s)", ylabel="Added latency (µs): median, and 99th percentile")
    axes.grid(alpha=0.3)
    axes.figure.legend(loc="outside upper center", ncols=3, fontsize="small", frameon=False)
    axes.figure.savefig(path, dpi=110)


def main():
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--captures", type=Path, help="folder with convoy.pcap and vehicle-bundled.pcap"
    )
    parser.add_argument("--plot", type=Path, help="where to write the latency plot")
    parser.add_argument(
        "--baseline", type=Path, help="another checkout of the project, to measure beside this one"
    )
    options = parser.parse_args()
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    print(f"{versions}, {len(relays.PROCESSORS)} processors")
    os.sched_setaffinity(0, relays.PROCESSORS[:1])
    with tempfile.TemporaryDirectory() as folder:
        live = Live(Path(folder), options.captures, options.baseline and options.baseline.resolve())
        print("| Measure | Figure |\n|---|---|")
        for name in options.only:
            for measure, figure in parts[name](live):
                print(f"| {measure} | {figure} |", flush=True)
    if options.plot and live.curves:
        plot(live.curves, options.plot)


main()
