"""Fuzzes the walker and the engine with atheris: python -m scripts.fuzz [SECONDS]"""

import json
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gateway.dis", "gateway.engine"]):
    from gateway.config.load import parse_settings
    from gateway.dis.datagrams import address_from_text
    from gateway.dis.probes import make_probe
    from tests.support import wire
    from tests.support.hostile import EVERYTHING
    from tests.support.rig import Rig

SETTINGS = parse_settings(json.dumps(EVERYTHING))
RELAY = address_from_text("127.0.0.2", 3000)
# An input is batches divided by one mark, and datagrams within them by another.
NEXT_BATCH, NEXT_DATAGRAM = b"\xfe\xfd", b"\xfe\xfc"


def try_input(data):
    rig = Rig(settings=SETTINGS)
    for number, batch in enumerate(data.split(NEXT_BATCH)[:4]):
        payloads = batch.split(NEXT_DATAGRAM)
        # Some batches are repeated until they are long enough for the array paths.
        rig.send(*payloads * (13 if len(batch) % 8 == 1 else 1), at=0.4 * number)
        # A relay brings back the probes and the latest traffic, so that loops get proven.
        if len(batch) % 2:
            echoes = [data for _, data in rig.probes[-4:] + rig.sent[-4:]]
            rig.send(*echoes, at=0.4 * number + 0.1, sender=RELAY)
    rig.until(10)
    rig.assert_accounted()


def seeds():
    parts = [wire.part(4107, 1), wire.part(4108, 1)]
    first = (
        wire.state(velocity=(9, 0, 0), spin=(1, 0, 0), records=parts, status=8) + wire.attribute()
    )
    later = wire.state(algorithm=8, kind=wire.TANK, other=b"\1", stamp=wire.stamp_of(0.4))
    yield NEXT_BATCH.join([first, later + NEXT_DATAGRAM + wire.update(records=parts)])
    for kind in (2, 3, 4, 13, 14, 23, 24, 25, 28, 33, 44, 45, 68, 69, 72):
        other = wire.pdu(kind, b"\0\1" * 80)
        yield first + NEXT_BATCH + other
        yield NEXT_DATAGRAM.join([first, make_probe(other, "0" * 16), other, other]) + b"\0"
    yield NEXT_BATCH.join([first, make_probe(first, "f" * 16) + later + b"\0", later, later])


def main():
    seconds = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        limits = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=2000", "-seed=1278"]
        atheris.Setup([sys.argv[0], *limits, corpus], try_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
