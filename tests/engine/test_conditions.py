"""The conditions `sender` and `frequency`. test_filter.py has the others."""

import pytest

from gateway.dis.datagrams import address_from_text
from tests.support import wire
from tests.support.rig import Rig
from tests.support.shared import shared

SENDERS = [("127.0.2.1", 3000), ("127.0.2.1", 3001), ("127.0.2.9", 3000), ("127.0.3.1", 3000)]
SENDERS.append(("::1", 3000))
UHF = {"frequency": {"min": "225e6", "max": "400e6"}}


@pytest.mark.parametrize("action", ["allow", "deny"])
@pytest.mark.parametrize(
    ("pattern", "matching"),
    [
        ("127.0.2.1", {0, 1}),
        ("127.0.2.1:3001", {1}),
        ("127.0.2.0/24", {0, 1, 2}),
        (["127.0.3.1", "::1"], {3, 4}),
        ("[::1]:3000", {4}),
        ("0.0.0.0/0", {0, 1, 2, 3}),
    ],
)
def test_sender(action, pattern, matching):
    rig = Rig(**{action: {"sender": pattern}})
    for number, sender in enumerate(SENDERS):
        pdus = [wire.state(number + 1), wire.signal(number + 1)]
        passes = (number in matching) == (action == "allow")
        assert rig.send(*pdus, sender=address_from_text(*sender)) == pdus * passes


def sample(name):
    return shared(f"captures/single-pdus/{name}.raw").read_bytes()


def of_radio(transmitter, pdu):
    """Gives a Signal or a Receiver the exercise, entity and radio number of a Transmitter."""
    return pdu[:1] + transmitter[1:2] + pdu[2:12] + transmitter[12:20] + pdu[20:]


def tuned(transmitter, hertz):
    return transmitter[:72] + int(hertz).to_bytes(8) + transmitter[80:]


@pytest.mark.parametrize(
    ("frequency", "passes"),
    [
        ("312.5e6", True),
        (312_500_001, False),
        ({"min": "312.5e6"}, True),
        ({"max": "312.5e6"}, True),
        ({"min": "30e6", "max": "88e6"}, False),
        (["243e6", UHF["frequency"]], True),
    ],
)
def test_a_have_quick_radio_on_312_5_mhz(frequency, passes):
    transmitter = sample("TransmitterPdu-HAVEQUICK")
    followers = [of_radio(transmitter, sample(name)) for name in ("SignalPdu", "ReceiverPdu")]
    rig = Rig(allow={"frequency": frequency})
    assert rig.send(transmitter, *followers, wire.state()) == [transmitter, *followers] * passes


def test_a_signal_follows_the_last_transmitter_of_its_own_radio():
    transmitter, signal = sample("TransmitterPdu"), sample("SignalPdu")  # One radio, on 10 GHz.
    other_radio = signal[:19] + b"\2" + signal[20:]
    other_exercise = signal[:1] + b"\2" + signal[2:]
    uhf, rig = tuned(transmitter, 243e6), Rig(allow=UHF)
    assert rig.send(signal, transmitter, signal) == []
    assert rig.send(uhf, signal, other_radio, other_exercise, at=1) == [uhf, signal]
    assert rig.send(transmitter, signal, at=2) == []
    assert rig.send(uhf, at=3) + rig.send(signal, at=146) + rig.send(signal, at=148) == [
        uhf,
        signal,
    ]


def test_denying_a_band_leaves_the_entity_and_its_other_radios():
    uhf, state = sample("TransmitterPdu-HAVEQUICK"), wire.state((4, 1, 1), exercise=2)
    vhf = tuned(uhf[:19] + b"\x09" + uhf[20:], 50e6)
    on_uhf, on_vhf = (of_radio(each, sample("SignalPdu")) for each in (uhf, vhf))
    sent = Rig(deny=UHF).send(state, on_uhf, uhf, vhf, on_uhf, on_vhf)
    assert sent == [state, on_uhf, vhf, on_vhf]  # The first Signal's frequency is not known yet.
