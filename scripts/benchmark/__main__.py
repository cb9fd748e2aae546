"""Measures the gateway beside its two yardsticks, on Linux loopback, in about thirteen minutes."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

import numpy as np

from scripts.benchmark import files, relays
from scripts.benchmark.live import Live

PARTS = (Live.rate, Live.latency, Live.entities, Live.mixed, Live.extrapolate, Live.overload)
PARTS += (Live.sizing, Live.monitor, files.convert, files.replay, files.orientation)


def plot(curves, path):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(7.5, 4), layout="constrained").subplots()
    for name, curve in curves.items():
        median, worst = np.transpose(list(curve.values())) * 1e6
        (line,) = axes.loglog(list(curve), median, "o-", label=f"{name}, median")
        axes.loglog(
            list(curve), worst, ":", color=line.get_color(), label=f"{name}, 99th percentile"
        )
    axes.set(xlabel="Load (PDU/s)", ylabel="Added latency (µs)")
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
    options = parser.parse_args()
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    print(f"{versions}, {len(relays.PROCESSORS)} processors")
    os.sched_setaffinity(0, relays.PROCESSORS[:1])
    with tempfile.TemporaryDirectory() as folder:
        live = Live(Path(folder), options.captures)
        print("| Measure | Figure | Target | Met |\n|---|---|---|---|")
        for name in options.only:
            for *cells, met in parts[name](live):
                print(
                    "|",
                    " | ".join([*cells, "" if met is None else "yes" if met else "NO"]),
                    "|",
                    flush=True,
                )
    if options.plot and live.curves:
        plot(live.curves, options.plot)


main()
