"""Recovery from an outage behind 64 kbit/s, with real gateways, a real broker and real TCP."""

import time

from gateway.endpoints.nats.connection import SILENCE_S
from tests.support.thin_link import ThinLink

# These take the link about 7 s, which is longer than a site waits for a silent broker.
BACKLOG_FIRES = 520
# This only ends a test that has failed. Recovery takes about 15 s.
PATIENCE_S = 60


def test_after_an_outage_every_event_crosses_both_ways_and_states_resume():
    with ThinLink() as network:
        sites = north, south = network.site("north"), network.site("south")
        north.gateway.expect("hears site south")
        south.gateway.expect("hears site north")

        def exchange_traffic():
            for site in sites:
                site.send_fires(1)
                site.send_state(1)
                site.read_display()
            time.sleep(0.5)

        network.cut()
        cut_at = time.monotonic()
        while time.monotonic() - cut_at < SILENCE_S + 0.5:
            exchange_traffic()
        north.gateway.expect("link_down")
        for site in sites:
            site.send_fires(BACKLOG_FIRES)
        network.restore()
        while not all(len(site.state_delays) >= 3 for site in sites):
            assert time.monotonic() - cut_at < PATIENCE_S, "states never resumed"
            exchange_traffic()

        for sender, receiver in (sites, sites[::-1]):
            assert len(receiver.fires_received) > BACKLOG_FIRES + 10
            assert receiver.fires_received == sender.fires_sent[: len(receiver.fires_received)]
        statuses = [site.gateway.stop()["endpoints"]["wan"] for site in sites]
        assert [status["link"]["reconnects"] for status in statuses] == [1, 0]
        # Each backlog went to the broker once as an answer. South also sent it during the outage.
        for status, copies in zip(statuses, (1, 2), strict=True):
            assert status["link"]["bytes_out"] < (copies + 0.7) * BACKLOG_FIRES * 100
