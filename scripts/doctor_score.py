"""Prints the doctor's hits and false alarms: python -m scripts.doctor_score [FOLDER OF CAPTURES]"""

import sys
from collections import Counter
from pathlib import Path

from tests.support import mistakes, wire


def main():
    groups = {"Generated": list(mistakes.generated())}
    for folder in sys.argv[1:2]:
        groups["Recorded"] = [(n, wire.read_pcap(Path(folder, n))) for n in mistakes.RECORDINGS]
    for group, scenes in groups.items():
        tally = Counter()
        for name, timed in scenes:
            for mistake in mistakes.MISTAKES:
                tally[outcome := mistakes.outcome(timed, mistake)] += 1
                if outcome != "restored":
                    print(f"  {outcome}: {name}, {mistake}")
        print(f"{group} traffic with a mistake, {tally.total()} cases: {dict(tally)}")
    for group, scenes in (groups | {"Awkward": list(mistakes.awkward())}).items():
        # The recordings have real faults of other kinds.
        counted = set(mistakes.FRAME_CODES) if group == "Recorded" else None
        faults = [(name, mistakes.codes(mistakes.diagnose(timed))) for name, timed in scenes]
        alarms = [(name, found) for name, found in faults if found & (counted or found)]
        print(f"{group} traffic as it is, {len(scenes)} cases: {len(alarms)} false alarms", *alarms)


if __name__ == "__main__":
    main()
