"""Scores the doctor: python -m scripts.doctor_score [--tuning] [--scenes N] [--list]

Seeds below 2,000 are for tuning. The figures in docs/doctor.md are from odd seeds above that.
Set DOCTOR_FLIGHTS to a folder to keep JSBSim's flights between runs.
"""

import argparse
from collections import Counter, defaultdict

import numpy as np

from tests.support import mistakes, scenes

FIRST_UNSEEN = 2001
COLUMNS = "mended", "named", "flagged", "unsure", "silent", "wrong fix", "worse", "harmless"


def cases(seed, traffic):
    """Yields a few mistakes of each group. Successive scenes go through all of them."""

    def turn(choices, count):
        return [list(choices)[(seed // 2 * count + n) % len(choices)] for n in range(count)]

    frames = [("Axes and angle units", each) for each in turn(mistakes.MISTAKES, 3)]
    frames += [("Other units, fields, noses, UTM", each) for each in turn(scenes.FRAMES, 3)]
    frames += [("Two of those at random", scenes.any_frame(np.random.default_rng(seed)))]
    for group, frame in frames:
        yield group, frame, scenes.sent_in(frame, traffic), scenes.needs(frame, traffic)
    for group, kinds in (("Only the sender can mend", scenes.NAMED), ("Unlisted", scenes.UNLISTED)):
        for name in turn(kinds, 2):
            yield group, name, kinds[name](traffic), {}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the tuning seeds")
    parser.add_argument("--scenes", type=int, default=150, help="how many scenes get mistakes")
    parser.add_argument("--correct", type=int, default=600, help="how many correct scenes")
    parser.add_argument("--list", action="store_true", help="show each case that is not right")
    options = parser.parse_args()
    tally, alarms = defaultdict(Counter), 0
    for number in range(max(options.scenes, options.correct)):
        name, traffic = scenes.scene(seed := 2 * number + (0 if options.tuning else FIRST_UNSEEN))
        if faults := mistakes.codes(mistakes.diagnose(traffic.timed())):
            alarms += 1
            print(f"false fault: {name}: {faults}")
        for group, mistake, sent, given in cases(seed, traffic) if number < options.scenes else ():
            result, diagnosis = mistakes.result(traffic, sent, mistake, **given)
            tally[group][result] += 1
            expected = "flagged" if group == "Unlisted" else "named"
            if options.list and result not in ("mended", "harmless", expected):
                found = mistakes.codes(diagnosis), diagnosis["senders"][0]["frame"]
                print(f"{result}: {name}: {mistake}: {found}", flush=True)
    print(f"Correct scenes: {max(options.scenes, options.correct)}. With a fault: {alarms}.")
    print("| Mistakes | Cases |", " | ".join(map(str.capitalize, COLUMNS)), "|")
    for group, counts in tally.items():
        print(f"| {group} | {counts.total()} |", " | ".join(str(counts[c]) for c in COLUMNS), "|")


if __name__ == "__main__":
    main()
