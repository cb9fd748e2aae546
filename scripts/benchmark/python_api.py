"""The speed of `gateway.read`, beside opendis on the same PDUs, and the cost of a script."""

import json
import time

import numpy as np

import gateway
from gateway.capture.write import framing
from gateway.config.load import parse_settings
from gateway.dis.datagrams import Datagram
from gateway.engine.core import Engine
from scripts.benchmark.traffic import Entities

_PDUS, _ROUNDS = 20_000, 5
_NEW_MARKING = 'pdu.replace(marking="RED 1")'


def _with_gateway(path):
    return [(pdu.entity, pdu.lat, pdu.lon, pdu.height) for pdu in gateway.read(path)]


def _opendis_decoding(payloads):
    from opendis.PduFactory import createPdu

    return [(pdu.entityID, pdu.entityLocation) for pdu in map(createPdu, payloads)]


def _with_opendis(payloads):
    from opendis.RangeCoordinates import GPS

    to_geodetic = GPS().ecef2lla
    return [
        (f"{who.siteID}:{who.applicationID}:{who.entityID}", *to_geodetic((at.x, at.y, at.z)))
        for who, at in _opendis_decoding(payloads)
    ]


def _cpu_seconds(function, argument):
    began = time.process_time()
    function(argument)
    return time.process_time() - began


def read(live):
    """opendis cannot open a recording, so it is given the payloads, already in memory."""
    path, batch = live.folder / "read.pcap", Entities(1000).batch(0, _PDUS)
    path.write_bytes(framing.pcap_header() + framing.pcap_records(batch).tobytes())
    payloads = batch.payloads()
    ours, theirs = _with_gateway(path), _with_opendis(payloads)
    assert [row[0] for row in ours] == [row[0] for row in theirs]
    assert np.allclose([row[1:3] for row in ours], [row[1:3] for row in theirs], 0, 1e-6)

    contests = (_with_gateway, path), (_with_opendis, payloads), (_opendis_decoding, payloads)
    rounds = [[_cpu_seconds(*contest) for contest in contests] for _ in range(_ROUNDS)]
    our_us, their_us, decoding_us = np.min(rounds, axis=0) / _PDUS * 1e6
    yield "gateway.read, with entity and place", f"{our_us:.1f} µs a PDU"
    yield "  opendis, with entity and place", f"{their_us:.1f} µs, {their_us / our_us:.1f} times"
    yield "  opendis, decoding alone", f"{decoding_us:.1f} µs, {decoding_us / our_us:.1f} times"


def _forward_singly(settings, payloads):
    """Returns the CPU seconds that a new engine takes, and the last datagram that it sends."""
    engine, datagrams = Engine(settings), [[Datagram(payload, 0.0)] for payload in payloads]
    began = time.process_time()
    for one in datagrams:
        outgoing = engine.receive("a", one, 0.0)
    return time.process_time() - began, outgoing["b"][-1].payload


def script(live):
    """The engine alone, on a plain route, with one PDU in each call as at an exercise's load."""
    payloads, results = Entities(1000).batch(0, _PDUS).payloads(), (None, "pdu", _NEW_MARKING)
    contests = []
    for result in results:
        path = live.folder / "rules.py"
        path.write_text(f"def on_receive(pdu):\n    return {result}\n")
        endpoints = {"a": {"script": str(path)} if result else {}, "b": {}}
        routes = [{"from": "a", "to": "b"}]
        contests.append(parse_settings(json.dumps({"endpoints": endpoints, "routes": routes})))
    rounds = [[_forward_singly(each, payloads) for each in contests] for _ in range(_ROUNDS)]
    assert [b"RED 1" in last for _, last in rounds[0]] == [False, False, True]
    seconds = np.min([[cpu_s for cpu_s, _ in each] for each in rounds], axis=0)
    plain_us, passing_us, marking_us = seconds / _PDUS * 1e6
    yield "The engine without a script", f"{plain_us:.1f} µs a PDU"
    yield "  a script that returns its PDU", f"{passing_us - plain_us:.1f} µs more"
    yield "  a script that changes the marking", f"{marking_us - plain_us:.1f} µs more"
