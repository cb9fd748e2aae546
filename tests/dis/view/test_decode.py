"""The table of offsets against two other decoders: Wireshark's and opendis."""

import io
import json
import random
import shutil
import struct
import subprocess
from collections import defaultdict
from xml.etree import ElementTree

import pytest

from gateway import Pdu
from gateway.capture.inspect.lines import line_of
from gateway.dis import walker
from gateway.dis.pdu_types import PDU_TYPES
from gateway.dis.view import rarer_types
from gateway.dis.view.decode import decode
from tests.support import wire
from tests.support.shared import shared

# The last part of a Wireshark field's name, and the names that the same values have here.
SAME = """
entity_id_entity entityID
aggregate_id__aggregate entityID
event_number eventNumber
force_id forceId forceID
x x
y y
z z
psi psi
theta theta
phi phi
appearance entityAppearance
result detonationResult
warhead warhead
fuse fuse
quality quantity
rate rate
part_attached_to_id partAttachedTo
artic_param_type parameterType
parameter_value parameterValue
own_station_location ownStationLocation
group_number groupNumber
request_id requestID
request_status requestStatus responseStatus
action_id actionID
time_interval timeInterval
reliability requiredReliabilityService requiredReliablityService
reason reason
frozen_behavior frozenBehavior
acknowledge_flag acknowledgeFlag
response_flag responseFlag
datum_id fixedDatumID variableDatumID fixedDatumIDs variableDatumIDs
datum_length variableDatumLength
radio_id radioID radioNumber communicationsDeviceID
transmit_state transmitState
input_source inputSource
antenna_pattern_type antennaPatternType
frequency frequency
transmit_freq_bandwidth transmitFrequencyBandwidth
transmit_power power
major majorModulation
system radioSystem
crypto_system cryptoSystem
encryption_key cryptoKeyId
encoding_scheme encodingScheme
tdl_type tdlType
sample_rate sampleRate
num_of_samples samples
receive_state receiverState
receive_power receivedPower
transmitter_radio_id transmitterRadioId
source_line_id sourceLineID
command command
master_channel_id masterChannelID
name emitterName acousticSystemName
function emitterFunction beamFunction acousticFunction
frequency_range frequencyRange
effective_radiated_power effectiveRadiatedPower
pulse_repetition_freq pulseRepetitionFrequency
pulse_width pulseWidth
azimuth_sweep beamAzimuthSweep
elevation_center beamElevationCenter
sweep_sync beamSweepSync
jamming_mode_seq jammingModeSequence
system_type systemType
system_name systemName
system_mode systemMode
change_options changeOptions
system_designator systemDesignator
system_status systemStatus
alternate_parameter_4 dataField1
information_layers informationLayers
modifier dataField2
passive_parameter_index passiveParameterIndex
active_emission_parameter_index activeEmissionParameterIndex
azimuthal_beamwidth azimuthalBeamwidthHorizontal
current currentShaftRPMs
change_rate shaftRPMRateOfChange
value value
formation formation
model_type modelType
sequence_number sequenceNumber
"""
SAME = {theirs: ours for theirs, *ours in map(str.split, SAME.strip().splitlines())}


def describe_pdu(pdu):
    return Pdu(pdu, 0.0).as_dict()


def samples():
    """Each real sample, and one of every type and length in a real exercise."""
    paths = sorted(shared("captures/single-pdus").glob("*.raw"))
    found = [path.read_bytes()[42 if "StartResume" in path.name else 0 :] for path in paths]
    convoy = {(d[2], len(d)): d for _, d in wire.read_pcap(shared("captures/convoy.pcap"))}
    return [walker.split(data, 0, [])[0].pdu for data in (*found, *convoy.values())]


def noisy(kind, size, fields=(), seed=0, **header):
    """Every field differs from the others, and every float is finite."""
    body = bytes(random.Random(kind + seed).choices(range(1, 0x7F), k=size - 12))
    return wire.filled(kind, size, {12: body} | dict(fields), **header)


def u16(*numbers):
    return struct.pack(f">{len(numbers)}H", *numbers)


def with_datums(kind, at):
    """One fixed datum, then variable ones of 3 and 8 bytes."""
    counts = {at: u16(0, 1, 0, 2), at + 20: u16(0, 24), at + 36: u16(0, 64)}
    return noisy(kind, at + 48, counts)


def made_up():
    fixed = (2, 4, 8, 9, 10, 11, 12, 13, 14, 15, 24, 27, 36, 43, 51, 52, 53, 54, 55, 66)
    datums = {16: 32, 17: 32, 19: 32, 20: 32, 21: 32, 22: 24, 57: 32, 59: 32, 62: 24}
    return [
        *(noisy(kind, PDU_TYPES[kind].size) for kind in fixed),
        *(with_datums(kind, at) for kind, at in datums.items()),
        *(noisy(kind, 52, {at: b"\2"}) for kind, at in ((5, 25), (6, 24), (7, 24))),
        noisy(3, 104, {101: b"\0"}),
        noisy(18, 52, {32: u16(0, 1, 0, 2)}),
        noisy(58, 56, {36: u16(0, 1, 0, 2)}),
        noisy(23, 168, {25: b"\1", 29: b"\2", 93: b"\2", 161: b"\0"}),
        noisy(25, 104, {30: u16(0), 70: u16(0), 100: b"\0"}),
        *(noisy(kind, 36, {28: u16(32)}) for kind in (26, 31)),
        noisy(28, 60),
        noisy(29, 88, {29: b"\1\1\1", 45: b"\1"}),
        noisy(32, 40, {36: u16(0, 0)}),
        noisy(37, 96, {21: b"\2", 30: u16(1)}),
        noisy(41, 32, {28: u16(0)}),
        noisy(45, 96, {38: u16(2)}),
        noisy(67, 88, {19: b"\1", 72: b"\0"}),
    ]


def leaves(value, name=""):
    if isinstance(value, dict):
        return [leaf for key, inner in value.items() for leaf in leaves(inner, key)]
    if isinstance(value, list):
        return [leaf for inner in value for leaf in leaves(inner, name)]
    return [(name, value)]


def by_wireshark(pdus, path):
    """For each PDU, the values under the last part of each field's name, in order."""
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    wire.write_pcap(path, [(1, pdu) for pdu in pdus])
    pdml = subprocess.run(["tshark", "-r", path, "-T", "pdml"], capture_output=True, check=True)
    for packet in ElementTree.fromstring(pdml.stdout):
        values = defaultdict(list)
        for field in packet.find("proto[@name='dis']").iter("field"):
            values[field.get("name").rpartition(".")[2]].append(field.get("show"))
        yield values


def disagreements(pdu, theirs):
    """And how many values were compared. Wireshark skips some lists, so ours may be more."""
    ours, wrong, compared = leaves(decode(pdu)[0]), [], 0
    if decode(pdu)[0].get("silentEntitySystems"):
        # Wireshark does not step over these, and takes them for the datums.
        del theirs["datum_id"], theirs["datum_length"]
    for name, texts in theirs.items():
        mine = [value for key, value in ours if key in SAME.get(name, ())]
        if mine:
            compared += len(texts)
            numbers = [int(text, 16) if text[:2] == "0x" else float(text) for text in texts]
            rest = iter(mine)
            if not all(any(each == pytest.approx(n, rel=1e-5) for each in rest) for n in numbers):
                wrong.append((pdu[2], name, numbers, mine))
    return wrong, compared


@pytest.mark.parametrize(("pdus", "least"), [(samples, 650), (made_up, 200)])
def test_wireshark_reads_the_same_values(pdus, least, tmp_path):
    pdus = pdus()
    pairs = zip(pdus, by_wireshark(pdus, tmp_path / "all.pcap"), strict=True)
    wrong, compared = zip(*(disagreements(*pair) for pair in pairs), strict=True)
    assert [each for found in wrong for each in found] == []
    assert sum(compared) >= least


def by_opendis(pdu):
    from opendis import PduFactory, dis7
    from opendis.DataInputStream import DataInputStream

    kind = dis7.ResupplyOfferPdu if pdu[2] == 6 else PduFactory.PduTypeDecoders[pdu[2]]
    decoded = kind()
    decoded.parse(DataInputStream(io.BytesIO(pdu)))
    return decoded


def differences(theirs, ours, path=""):
    """Every name of opendis's must be here too, with its value."""
    if isinstance(theirs, list) and len(theirs) == len(ours):
        return [d for pair in zip(theirs, ours, strict=True) for d in differences(*pair, path)]
    if not hasattr(theirs, "__dict__"):
        return [] if theirs == ours else [path]
    header = rarer_types.HEADER_FIELDS
    named = {name.lstrip("_"): inner for name, inner in vars(theirs).items()}
    return [
        each
        for name, inner in named.items()
        if name not in header and "pad" not in name.lower()
        for each in (differences(inner, ours[name], name) if name in ours else [name])
    ]


def test_the_names_and_values_of_opendis_are_kept_where_it_is_right():
    pytest.importorskip("opendis", reason="opendis is not installed")
    unread = (7, 8, 27, 28, 29, 31, 32, 41, 53)  # It lacks these, raises, or is plainly wrong.
    pdus = [pdu for pdu in made_up() if pdu[2] not in unread]
    pdus += [noisy(7, 28, {24: b"\0"}), noisy(31, 32, {28: u16(0)})]
    pdus += [with_datums(56, 40), with_datums(60, 32), noisy(40, 26, {25: b"\0"})]
    found = {pdu[2]: differences(by_opendis(pdu), describe_pdu(pdu)["fields"]) for pdu in pdus}
    assert {kind: names for kind, names in found.items() if names} == {
        43: ["objectAppearance"],  # It reads flags as a float.
        67: [f"variableParameterFields{n}" for n in (1, 2, 3, 4)],
    }


@pytest.mark.parametrize(
    ("kind", "name", "at", "code"),
    [
        (5, "serviceTypeRequested", 24, "B"),
        (9, "repair", 24, "H"),
        (10, "repairResult", 24, "B"),
        (36, "relationship", 24, "2H"),
        (36, "partLocation", 28, "3f"),
        (36, "namedLocationID", 40, "2H"),
        (37, "minefieldSequence", 18, "H"),
        (37, "protocolMode", 70, "H"),
        (45, "objectType", 28, "4B"),
        (45, "generalObjectAppearance", 36, "H"),
        (66, "mass", 44, "f"),
        (66, "collisionIntermediateResultZZ", 80, "f"),
        (66, "coefficientOfRestitution", 96, "f"),
    ],
)
def test_opendis_is_right_where_it_is_used(kind, name, at, code):
    pytest.importorskip("opendis", reason="opendis is not installed")
    [pdu] = [pdu for pdu in made_up() if pdu[2] == kind]
    fields = describe_pdu(pdu)["fields"]
    assert tuple(v for _, v in leaves(fields[name])) == struct.unpack_from(">" + code, pdu, at)
    assert decode(pdu)[0].items() <= fields.items()


def test_every_real_sample_is_decoded_without_opendis(monkeypatch):
    monkeypatch.setattr(rarer_types, "_opendis", lambda: None)
    records = [describe_pdu(pdu) for pdu in samples()]
    assert all(record["fields"] for record in records)
    # Two aggregates state a last datum that is longer than the room that they leave for it.
    assert [r["name"] for r in records if "incomplete" in r] == ["aggregate_state"] * 2
    assert "need opendis" in describe_pdu(wire.filled(9, 28))["incomplete"]


def test_fields_do_not_overlap_or_leave_their_record():
    for entry in PDU_TYPES.values():
        for record in (entry, *entry.may_list()):
            fields = [field for field in record.fields if "explosive" not in field.name]
            used = [at for field in fields for at in range(field.at, field.end)]
            assert len(used) == len(set(used)), entry.name
            assert max(used, default=-1) < record.size, entry.name


def test_no_bytes_can_break_it():
    chance = random.Random(14)
    for _ in range(2500):
        body = bytes(
            chance.choices((0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 16, 0x7F, 0xFF), k=chance.randrange(240))
        )
        data = wire.pdu(
            chance.randrange(75), body, version=chance.choice((6, 7)), status=chance.randrange(64)
        )
        for piece in walker.split(data, 0, []):
            record = describe_pdu(piece.pdu)
            assert json.loads(json.dumps(record, allow_nan=False)) == record
            assert line_of(record).isprintable()
