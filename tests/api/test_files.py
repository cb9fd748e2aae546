"""`read`, `write`, `parse` and `table`."""

import itertools
import json
import tracemalloc

import numpy as np
import pytest

import gateway
from tests.support import wire
from tests.support.physics import world
from tests.support.programs import invoke, tshark
from tests.support.shared import shared


@pytest.mark.parametrize(
    "name",
    [
        "captures/log2.log",
        "captures/dislocator-test.session",
        "captures/PduRecorderSelfTestENCODING_BASE64_PduCaptureLog.dislog",
        "captures/single-pdus/dis7_IFFPdu.raw",
        "cases/logs/parked.gpx",
    ],
)
def test_read_gives_what_dump_prints(name):
    records = map(json.loads, invoke("dump", shared(name), "--json").stdout.splitlines())
    expected = [record for record in records if "error" not in record]
    assert [pdu.as_dict() for pdu in gateway.read(shared(name))] == expected != []


@pytest.mark.parametrize("suffix", [".pcap", ".PCAPNG"])
def test_a_written_capture_keeps_bytes_times_and_addresses(tmp_path, suffix):
    sent = [(1.7e9 + 0.25, wire.state(1), 3001, "10.0.0.7"), (1.7e9 + 1, wire.signal(), 3002)]
    out = tmp_path / f"out{suffix}"
    gateway.write(str(out), gateway.read(wire.write_pcap(tmp_path / "in.pcap", sent)))
    assert wire.read_pcap(out) == [each[:2] for each in sent]
    assert [pdu.name for pdu in gateway.read(out, port=3002)] == ["signal"]
    assert tshark(out, "ip.src", "udp.dstport") == [["10.0.0.7", "3001"], ["127.0.0.1", "3002"]]


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".acmi"])
def test_a_written_table_is_what_convert_writes(tmp_path, suffix):
    source = wire.write_pcap(tmp_path / "in.pcap", [(1.7e9 + n, wire.state(n)) for n in (1, 2)])
    gateway.write(ours := tmp_path / f"ours{suffix}", gateway.read(source))
    invoke("convert", source, theirs := tmp_path / f"theirs{suffix}")
    assert ours.read_bytes() == theirs.read_bytes()
    assert [pdu.lat for pdu in gateway.read(ours)] == pytest.approx([36, 36])


def test_a_coupled_pdu_stays_with_its_attribute_pdu(tmp_path):
    coupled = wire.state(status=0x08)
    pdus = gateway.parse(wire.state(2) + coupled + wire.attribute() + coupled + coupled, time=3)
    gateway.write(tmp_path / "out.pcap", pdus)
    expected = [wire.state(2), coupled + wire.attribute(), coupled, coupled]
    assert wire.read_pcap(tmp_path / "out.pcap") == [(3, each) for each in expected]


def test_a_file_can_be_rewritten_in_place_and_survives_a_failure(tmp_path):
    path = wire.write_pcap(tmp_path / "run.pcap", [(1, wire.state())])
    gateway.write(path, (pdu.replace(marking="NEW") for pdu in gateway.read(path)))
    with pytest.raises(ValueError, match="marking"):
        gateway.write(path, (pdu.replace(marking="X" * 12) for pdu in gateway.read(path)))
    with pytest.raises(TypeError, match="expected a Pdu, not bytes"):
        gateway.write(path, [wire.state()])
    assert wire.read_pcap(path) == [(1, wire.state(marking=b"NEW"))]
    assert list(tmp_path.iterdir()) == [path]


def test_read_and_write_hold_only_part_of_a_file(tmp_path):
    [pdu], peaks = gateway.parse(wire.signal(size=1400), time=1), []
    for count in (6000, 18_000):
        gateway.write(tmp_path / "in.pcap", itertools.repeat(pdu, count))
        tracemalloc.start()
        gateway.write(tmp_path / "out.pcap", gateway.read(tmp_path / "in.pcap"))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (tmp_path / "out.pcap").stat().st_size > 18_000 * 1400
    assert peaks[1] < 1.3 * peaks[0]


def test_bad_paths_raise_the_usual_errors_at_the_call(tmp_path):
    with pytest.raises(FileNotFoundError, match="missing"):
        gateway.read(tmp_path / "missing.pcap")
    (tmp_path / "notes.txt").write_text("not a recording")
    with pytest.raises(ValueError, match="not a known kind of recording"):
        gateway.table(tmp_path / "notes.txt")
    with pytest.raises(ValueError, match=r"did you mean '\.pcap'"):
        gateway.write(tmp_path / "out.cap", [])
    with pytest.raises(FileNotFoundError, match="cannot write"):
        gateway.write(tmp_path / "missing" / "out.pcap", [])


def test_damage_is_logged_and_the_rest_is_read(tmp_path, caplog):
    damaged = wire.state(1) + wire.state(2)[:100]
    path = wire.write_pcap(tmp_path / "in.pcap", [(1, damaged), (2, wire.state(3))])
    assert [pdu.entity for pdu in gateway.read(path)] == ["1:1:1", "1:1:3"]
    assert [pdu.entity for pdu in gateway.parse(bytearray(damaged))] == ["1:1:1"]
    assert caplog.text.count("entity_state needs 144 bytes, found 100") == 2
    for datagram in (b"", b"hello, this is not DIS", damaged[:100]):
        with pytest.raises(ValueError, match=r"not_dis|truncated"):
            gateway.parse(datagram)


def test_a_flight_logs_columns_can_be_named(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,lat,lon,Up\n0,36,-123,1000\n1,36,-123,1000\n")
    heights = [pdu.height for pdu in gateway.read(log, columns=["height=Up,ft"])]
    assert heights == pytest.approx([304.8, 304.8])


def test_table_has_a_row_for_each_report(tmp_path):
    update = wire.update(position=world(10, 20, 30), velocity=(3, 4, 0))
    path = wire.write_pcap(tmp_path / "in", [(1, wire.state()), (2, wire.signal()), (3, update)])
    table = gateway.table(path)
    first = next(gateway.read(path))
    assert {name: column[0] for name, column in table.items()} == {
        name: pytest.approx(getattr(first, name), abs=1e-5) for name in table
    }
    numbers = [table[name][1] for name in ("time", "lat", "lon", "height", "speed")]
    assert (numbers, table["marking"][1]) == (pytest.approx([3, 10, 20, 30, 5]), "TEST")
    assert {name: np.shape(column) for name, column in gateway.table([]).items()} == (
        dict.fromkeys(table, (0,))
    )


def test_an_error_in_the_callers_own_code_is_not_blamed_on_the_output(tmp_path):
    def pdus():
        yield from gateway.parse(wire.state(1))
        (tmp_path / "roster.csv").read_text()

    with pytest.raises(FileNotFoundError) as raised:
        gateway.write(tmp_path / "out.pcap", pdus())
    assert raised.value.filename == str(tmp_path / "roster.csv")
    assert list(tmp_path.iterdir()) == []


def test_one_pdu_needs_no_list_and_bytes_are_refused_by_name(tmp_path):
    (pdu,) = gateway.parse(wire.state(1), time=5)
    gateway.write(out := tmp_path / "out.pcap", pdu)
    assert wire.read_pcap(out) == [(5, pdu.data)]
    assert gateway.table(pdu)["entity"].tolist() == ["1:1:1"]
    with pytest.raises(TypeError, match="expected a Pdu, not bytes"):
        gateway.write(out, pdu.data)
    with pytest.raises(ValueError, match="port: '3000' is not a number"):
        gateway.read(out, port="3000")
    with pytest.raises(ValueError, match="time: 'noon' is not a number"):
        gateway.parse(pdu.data, time="noon")
