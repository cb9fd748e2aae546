"""One engine's probes: when it sends them, what they hold, and what it takes for proof."""

import random

import numpy as np
import pytest

from gateway.dis.datagrams import address_from_text
from gateway.dis.probes import make_probe, read_probe
from gateway.engine.fingerprints import Recent, Sighting
from tests.support import wire
from tests.support.exercise_networks import with_padding
from tests.support.flights import straight
from tests.support.mistakes import diagnose
from tests.support.programs import Inbox, invoke, tshark
from tests.support.rig import Rig

RELAY = address_from_text("127.0.0.9", 3000)
NONCE = "9f2c4e0a7b1d3358"
PROBE = make_probe(wire.state((4, 5, 6), exercise=9, stamp=1234), NONCE)
TEXT = f"dis-gateway loop probe v1 nonce={NONCE} type=1\0".encode()


def repeat(rig, pdu, count, start=0.0):
    return [sent for n in range(count) for sent in rig.send(pdu, at=start + n / 100)]


def test_opendis_reads_a_probe_as_a_comment():
    factory = pytest.importorskip("opendis.PduFactory")
    comment = factory.createPdu(PROBE)
    assert type(comment).__name__ == "CommentPdu"
    assert (comment.exerciseID, comment.protocolFamily, comment.length) == (9, 5, len(PROBE))
    [datum] = comment.variableDatumRecords
    assert (datum.variableDatumID, datum.variableDatumLength) == (240_092, 8 * len(TEXT))
    assert bytes(datum.variableData).startswith(TEXT)


def test_tshark_reads_a_probe_as_a_comment(tmp_path):
    path = wire.write_pcap(tmp_path / "probe.pcap", [(1.0, PROBE)])
    fields = "dis.pdu_type", "dis.datum_id", "dis.datum_length", "_ws.malformed"
    assert tshark(path, *fields) == [["22", "240092", str(8 * len(TEXT)), ""]]


def test_doctor_ignores_probes():
    flight = straight(range(20))
    assert diagnose([*flight, (20, PROBE)]) == diagnose(flight)


@pytest.mark.parametrize("speed", ["100", "max"])
@pytest.mark.parametrize("verbatim", [False, True])
def test_replay_leaves_probes_out_unless_it_is_verbatim(tmp_path, speed, verbatim):
    path = wire.write_pcap(tmp_path / "run.pcap", [(1.0, PROBE), (2.0, wire.signal())])
    with Inbox() as inbox:
        invoke("replay", path, "--to", inbox.address, "--speed", speed, *["--verbatim"] * verbatim)
        assert inbox.take(1)[0][2] == 26 and inbox.probes == [PROBE] * verbatim


def test_a_probe_has_the_outgoing_exercise_and_id_and_is_counted_apart():
    rig = Rig(rewrite={"exercise": 3, "ids": {"1:1": "8:8"}})
    assert len(repeat(rig, wire.signal(7), 2)) == 2
    [(_, probe)] = rig.probes
    assert (probe[1], probe[12:18], read_probe(probe).pdu_type) == (
        3,
        wire.entity_id((8, 8, 7)),
        26,
    )
    rig.send(PROBE, at=1)
    a, b = rig.engine.snapshot()["endpoints"].values()
    assert (a["received"], a["probes_in"], b["pdus_out"], b["probes_out"]) == (2, 1, 2, 2)
    rig.assert_accounted()


def test_unanswered_probes_grow_rarer():
    rig = Rig()
    for n in range(300):
        rig.send(*[wire.signal(stamp=n)] * 2, at=n / 2)
    assert np.diff([time for time, _ in rig.probes]).tolist() == [2.5, 5, 10, 20, 40, 40]


def test_a_viewer_gets_no_probe():
    rig = Rig(destination={"protocol": "tacview"})
    repeat(rig, wire.state(), 20)
    rig.send(PROBE, at=1)
    assert not rig.probes


@pytest.mark.parametrize(
    ("rules", "passes"),
    [
        ({"allow": [{"pdu_type": ["entity_state"]}]}, True),
        ({"deny": [{"pdu_type": ["comment"]}]}, True),
        ({"deny": [{"pdu_type": ["entity_state"]}]}, False),
        ({"deny": [{"entity": ["4:5:6"]}]}, False),
        ({"deny": [{"force": ["opposing"]}]}, False),  # The entity's force is not known.
    ],
)
def test_a_probe_passes_once_if_what_it_stands_for_would(rules, passes):
    rig = Rig(**rules)
    repeat(rig, PROBE, 3)
    assert [data for _, data in rig.probes] == [PROBE] * passes


@pytest.mark.parametrize(("back_at", "is_proof"), [(9.9, True), (10.2, False)])
def test_only_the_sender_that_brings_a_probe_back_in_time_loses_its_copies(back_at, is_proof):
    rig, signal = Rig(), wire.signal()
    repeat(rig, signal, 2)
    rig.send(rig.probes[0][1], at=back_at, sender=RELAY)
    assert rig.send(signal, signal, at=11) == [signal] * 2
    assert rig.send(signal, at=11, sender=RELAY) == ([] if is_proof else [signal])
    assert rig.send(wire.signal(2), at=11, sender=RELAY) == [wire.signal(2)]
    assert rig.route["dropped"] == ({"loop": 1} if is_proof else {})
    assert rig.send(signal, signal, at=26, sender=RELAY) == [signal] * 2


def test_one_mark_that_comes_by_chance_proves_nothing():
    """The gateway before this one in a chain marks the same PDUs, with its own random values."""
    rig, state = Rig(), wire.state()
    [marked] = [sent for sent in repeat(rig, state, 130) if sent != state]
    assert with_padding(marked, 0) == state
    second, passed = rig.send(marked, at=2)
    assert passed == marked != second
    assert len(repeat(rig, state, 20, start=2)) == 20 and not rig.engine.loops(3)
    assert rig.send(second, at=3) == [] and rig.engine.loops(3)


@pytest.mark.parametrize("padding", [lambda n: n % 256, lambda n: random.Random(n).randrange(256)])
def test_a_sender_with_constant_stamps_and_stray_padding_is_forwarded_exactly(padding):
    rig, pdus = Rig(), [with_padding(wire.state(), padding(n)) for n in range(1100)]
    assert [data for _, data in rig.play((n / 100, pdu) for n, pdu in enumerate(pdus))] == pdus


def test_like_pdus_all_pass_a_rewrite_that_makes_them_equal():
    pdus = [make(exercise=n, stamp=2) for make in (wire.state, wire.signal) for n in (1, 5)]
    assert len(Rig(rewrite={"exercise": 9}).send(*pdus)) == 4


def test_the_table_forgets_the_oldest_when_full_and_anything_in_time():
    table = Recent(keep_s=10, limit=100)
    for key in range(1000):
        table.put(key, Sighting(key / 1000, None))
    assert [key for key in range(1000) if table.get(key, 1)] == list(range(900, 1000))
    assert table.get(999, 10.9) and not table.get(999, 11.1)
