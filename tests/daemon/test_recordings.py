"""The daemon converts and dead-reckons real traffic as it comes."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from tests.support import wire
from tests.support.physics import world
from tests.support.programs import Gateway, Inbox, relay, run
from tests.support.shared import shared


def off_path_m(report, position):
    """How far a position is from the nearest point of a report's own dead reckoning."""
    offset = report.position - position
    acceleration = report.acceleration * (report.algorithm in (4, 5))

    def miss(t):
        return offset + report.velocity * t + acceleration * t * t / 2

    return np.linalg.norm(least_squares(miss, 0.0).fun)


@pytest.mark.parametrize("name", ["convoy.pcap", "figure-eight.pcap"])
def test_a_replayed_recording_is_extrapolated_into_latitude_and_longitude(name, tmp_path):
    recording = shared(f"captures/{name}")
    timed = wire.read_pcap(recording)
    recorded = wire.states_in(each for each in timed if each[0] < timed[0][0] + 3)
    with Inbox() as inbox:
        settings = relay(inbox.address, emit={"mode": "extrapolate", "rate": 20, "smoothing": 0})
        settings["endpoints"]["b"]["frame"] = {"position": "geodetic", "attitude": "ned"}
        with Gateway(tmp_path, **settings) as gateway:
            run("replay", recording, "--to", "{}:{}".format(*gateway.address()), "--end", 3)
            status = gateway.stop()
        sent = [state for _, state in wire.states_in((0, data) for data in inbox.rest())]
    assert status["endpoints"]["a"]["dropped"] == {}
    assert status["routes"]["r"]["generated"] > 0
    assert len(sent) > status["routes"]["r"]["forwarded"]
    for state in sent[:: len(sent) // 40 + 1]:
        reports = [each for _, each in recorded if each.entity == state.entity]
        assert min(off_path_m(each, world(*state.position)) for each in reports) < 0.01
