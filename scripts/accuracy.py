"""Prints the accuracy of the emit modes: python -m scripts.accuracy [FOLDER OF CAPTURES]"""

import sys
from pathlib import Path

from tests.support import accuracy


def main():
    for with_rates, name in (True, "thin"), (False, "thin with derive_rates, sender without rates"):
        print(
            "{}: keeps {:.2%}, worst {:.2f} m and {:.2f} deg".format(
                name, *accuracy.thinning(with_rates)
            )
        )
    print("interpolate: worst {:.5f} m and {:.5f} deg".format(*accuracy.interpolation()))
    steps = [accuracy.steps_along_track(rate, seed) for rate in (2, 10, 60) for seed in range(3)]
    shortest, longest = min(step[0] for step in steps), max(step[1] for step in steps)
    print(f"extrapolate over a bad network: steps of {shortest:.2f} to {longest:.2f} m (true 2.50)")
    for folder in sys.argv[1:2]:
        before, after = accuracy.deriving_rates(Path(folder, "figure-eight.pcap"))
        print(
            "derive_rates: median {:.3f} m, {:.3f} deg to {:.3f} m, {:.3f} deg".format(
                *before, *after
            )
        )


if __name__ == "__main__":
    main()
