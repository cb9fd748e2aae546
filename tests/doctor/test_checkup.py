"""What the monitor shows of the doctor's findings, once an endpoint declares a frame."""

import pytest

from gateway.cli.simulator import Simulator
from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagrams
from gateway.monitor.diagnose import diagnose

DEMO = {"position": "ned", "attitude": "ned", "angles": "degrees"}
DEMO |= {"origin": {"lat": 36.6, "lon": -121.86}}


def severities(frame, seconds):
    simulator = Simulator()
    batches = [Datagrams.of(simulator.report(n / 2), 1.7e9 + n / 2) for n in range(2 * seconds)]
    senders = diagnose({"in": (Endpoint(frame=frame), batches)})["in"]["senders"]
    return {finding["severity"] for sender in senders for finding in sender["findings"]}


@pytest.mark.parametrize("seconds", [1, 5, 30])
def test_the_right_frame_leaves_no_fault_however_short_the_traffic(seconds):
    assert severities(DEMO, seconds) & {"fault", "mended"} == {"mended"}


def test_a_frame_that_is_partly_wrong_leaves_the_faults():
    assert "fault" in severities(DEMO | {"angles": "radians"}, 5)
