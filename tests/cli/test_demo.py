import io
import json
import re
import signal
import socket

import numpy as np
import pytest

from gateway.cli.simulator import Simulator
from tests.support.programs import Program, fetch


def test_two_sites_show_each_others_entities_and_leave_no_broker_behind():
    pytest.importorskip("nats")
    with Program("demo", "--sites", "--seconds", 30) as demo:
        shown = ""
        while not all(
            re.search(way, shown) for way in ("VIPER 1 +west +east", "TRUCK 1 +east +west")
        ):
            line = demo.process.stdout.readline()
            assert line, demo.log
            shown += line.replace("|", " ")  # Without UTF-8, tables are ruled in ASCII.
        for url, other in zip(re.findall(r"http://\S+", shown), ("east", "west"), strict=True):
            link = json.loads(fetch(url + "api/status")[1])["endpoints"]["wan"]["link"]
            assert [site["name"] for site in link["sites"]] == [other]
        demo.stop(signal.SIGINT)
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", int(re.search(r"nats://.*:(\d+)", shown)[1])))


def test_opendis_reads_the_tanks_shots_at_the_truck():
    dis7 = pytest.importorskip("opendis.dis7")
    from opendis.DataInputStream import DataInputStream

    simulator = Simulator()
    sent = [pdu for time in np.arange(0, 12, 0.5) for pdu in simulator.report(time)]
    fire, detonation = dis7.FirePdu(), dis7.DetonationPdu()
    for read, pdu in zip((fire, detonation), (pdu for pdu in sent if pdu[2] != 1), strict=True):
        read.parse(DataInputStream(io.BytesIO(pdu)))
        assert (read.length, read.descriptor.quantity) == (len(pdu), 1)
        assert (read.firingEntityID.entityID, read.targetEntityID.entityID) == (5, 6)
    assert (fire.length, detonation.length, detonation.detonationResult) == (96, 104, 3)
    assert np.hypot(detonation.location.x + 900, detonation.location.y - 2200) == pytest.approx(350)
