"""A site must still link with sites that run an earlier release."""

from pathlib import Path

from gateway.config.protocols.nats import NatsEndpoint
from gateway.endpoints.nats.site import Site
from gateway.engine.counters import Counters
from gateway.formats import link
from tests.endpoints.nats.test_site import REGION, fire
from tests.support import wire

_LINES = (Path(__file__).parents[2] / "data/site-link/ce42e1d.txt").read_text().splitlines()
MESSAGES = [(float(seconds), bytes.fromhex(text)) for seconds, text in map(str.split, _LINES)]


def test_every_kind_of_released_message_is_still_written_byte_for_byte():
    decoded = [link.decode(data) for _, data in MESSAGES]
    assert {type(each.body) for each in decoded} == {
        link.Hello,
        link.Echo,
        link.Request,
        link.Batch,
    }
    assert list(map(link.encode, decoded)) == [data for _, data in MESSAGES]


def test_a_released_site_delivers_its_snapshot_its_pdus_and_the_one_that_was_lost():
    counters = Counters("south", (), lambda notice: None)
    settings = NatsEndpoint(servers="127.0.0.1", site="south", within=REGION)
    south, delivered, requests = Site(settings, counters, 0.0, True, lambda _: False), [], []
    for now, data in MESSAGES:
        delivered += [datagram.payload for datagram in south.receive(data, now)]
        bodies = [link.decode(message).body for _, message in south.outgoing(now, 1 << 20)]
        requests += [body for body in bodies if isinstance(body, link.Request)]
    # Positions that are computed here differ in their last bits between platforms. So the first
    # 48 bytes identify each PDU, and the whole of it must stand in the recorded messages.
    expected = [wire.state(1), wire.state(2), wire.signal(), fire(1), fire(2)]
    assert [(pdu[:48], len(pdu)) for pdu in delivered] == [(p[:48], len(p)) for p in expected]
    assert all(any(pdu in data for _, data in MESSAGES) for pdu in delivered)
    assert [request.is_snapshot for request in requests] == [True, False]
    assert counters.lost == {}
