"""Endpoint scripts in the engine: what they get, what becomes of their results, and the counts."""

import itertools
import textwrap
from collections import Counter

import numpy as np
import pytest

from gateway.config.script import Script
from gateway.dis.datagrams import address_from_text
from gateway.dis.probes import make_probe
from tests.support import wire
from tests.support.physics import geodetic
from tests.support.rig import Rig, parsed, settings_of

HOOKS = ["on_receive", "on_send"]
LOCAL = {"position": "ned", "attitude": "ned", "origin": {"lat": 36, "lon": -123}}
COUPLED = 0x08


@pytest.fixture
def script(tmp_path):
    """Writes a script whose function has the given body, which begins at line 4."""
    numbers = itertools.count()

    def write(hook, body):
        path = tmp_path / f"rules{next(numbers)}.py"
        body = textwrap.indent(textwrap.dedent(body).strip(), "    ")
        path.write_text(f"import gateway, sys\nseen = []\ndef {hook}(pdu):\n{body}\n")
        return {"script": str(path)}

    return write


def rig_with(hook, script, frame=None, **route):
    ends = [{"frame": frame or {}}, {"frame": frame or {}}]
    ends[HOOKS.index(hook)] |= script
    return Rig(*ends, **route)


def seen_by(rig, hook):
    endpoint = rig.engine.settings.endpoints["ab"[HOOKS.index(hook)]]
    return endpoint.script.hooks[hook].__globals__["seen"]


def losses(rig, hook):
    """Checks that every PDU is accounted for, and returns the script's losses."""
    rig.assert_accounted()
    out, route = rig.engine.snapshot()["endpoints"]["b"], rig.route
    routed = route["forwarded"] + route["generated"] + out["notes"].get("script_added", 0)
    assert routed == out["pdus_out"] + sum(out["lost"].values())
    return rig.endpoint["dropped"] if hook == "on_receive" else out["lost"]


def marking_of(state):
    return state[129:140].rstrip(b"\0")


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize("frame", [None, LOCAL])
@pytest.mark.parametrize("result", ["pdu", "[pdu]", "pdu.replace(exercise=pdu.exercise)"])
def test_a_script_that_changes_nothing_changes_no_byte(script, hook, frame, result):
    near = (1234.5678, -0.1, -987.654321) if frame else wire.HERE
    states = [wire.state(n, near, (0.3, 0.2, 0.1), (1, 2, 3), stamp=n) for n in range(1, 80)]
    traffic = [
        *states,
        wire.signal(1, 36) + bytes(4) + wire.state(90, near) + wire.signal(2, 33) + b"\xff\1",
        wire.state(91, near, status=COUPLED) + wire.attribute() + wire.signal(3),
        wire.state(92, near, status=COUPLED),
        wire.state(93, near, extension=b"vendor's"),
        wire.pdu(200, b"unknown"),
    ]
    rig = rig_with(hook, script(hook, f"seen.append(pdu); return {result}"), frame)
    assert rig.send(*traffic) == traffic
    assert (len(seen_by(rig, hook)), losses(rig, hook)) == (88, {})


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize("count", [1, 100])
def test_a_script_works_in_standard_dis_whatever_the_frame(script, hook, count):
    body = "seen.append(pdu); return pdu.replace(height=pdu.height + 100)"
    rig = rig_with(hook, script(hook, body), LOCAL)
    sent = rig.send(*[wire.state(n + 1, (0, 0, -500)) for n in range(count)])
    places = [(pdu.lat, pdu.lon, pdu.height) for pdu in seen_by(rig, hook)]
    np.testing.assert_allclose(places, [(36, -123, 500)] * count, atol=1e-6)
    positions = [wire.read_state(each).position for each in sent]
    np.testing.assert_allclose(positions, [(0, 0, -600)] * count, atol=1e-6)


def test_on_receive_comes_before_the_rules_and_on_send_after_the_rewriting(script):
    rig = Rig(
        script("on_receive", "return pdu.replace(force='opposing')"),
        script("on_send", "return pdu.replace(marking=pdu.entity)"),
        allow={"force": "opposing"},
        rewrite={"ids": {"1:1": "11:1"}},
    )
    assert rig.send(wire.state(2)) == [wire.state((11, 1, 2), force=2, marking=b"11:1:2")]


@pytest.mark.parametrize("hook", HOOKS)
def test_a_script_gets_the_sender_and_the_time_since_1970(script, hook):
    rig = rig_with(hook, script(hook, "seen.append((pdu.sender, pdu.time)); return pdu"))
    rig.engine.utc_offset = 1_700_000_000.0
    rig.send(wire.state(), at=2.5)
    assert seen_by(rig, hook) == [("127.0.0.1:50000", 1_700_000_002.5)]


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize(
    ("statement", "reason", "words"),
    [
        ("return None", "script_dropped", "returned nothing"),
        ("return []", "script_dropped", "returned nothing"),
        ("1 / 0", "script_failed", ".py:5: ZeroDivisionError: division by zero"),
        ("sys.exit(3)", "script_failed", ".py:5: SystemExit: 3"),
        ("raise GeneratorExit", "script_failed", ".py:5: GeneratorExit"),
        ("return pdu.replace(lat=91)", "script_failed", ".py:5: ValueError: lat"),
        ("return globals()[sys._getframe().f_code.co_name](pdu)", "script_failed", "Recursion"),
        ("raise type('Odd', (Exception,), {'__str__': 1})", "script_failed", ".py:5: Odd"),
        ("return pdu.data", "script_failed", ".py:3: {hook} returned a value of type bytes"),
        ("return False", "script_failed", "a value of type bool"),
        ("return [pdu, None]", "script_failed", "a list with a value of type NoneType"),
        ("return [pdu] * 10_001", "script_failed", "the limit is 10,000"),
        ("return gateway.Pdu(pdu.data + b'x')", "script_failed", "header does not fit"),
    ],
)
def test_one_pdu_is_lost_and_the_rest_of_its_bundle_goes_on(script, hook, statement, reason, words):
    body = f"if pdu.entity == '1:1:2':\n    {statement}\nreturn pdu"
    rig = rig_with(hook, script(hook, body))
    first, second, third = map(wire.state, (1, 2, 3))
    assert rig.send(first + second + third) == [first + third]
    assert losses(rig, hook) == {reason: 1}
    (notice,) = (each for each in rig.notices if each.reason == reason)
    assert words.format(hook=hook) in notice.detail
    assert notice.is_warning == (reason == "script_failed")


def test_ctrl_c_in_a_script_still_stops_the_program(script):
    with pytest.raises(KeyboardInterrupt):
        Rig(script("on_receive", "raise KeyboardInterrupt")).send(wire.state())


def test_a_place_that_is_not_finite_is_dropped_before_and_after_a_script(script):
    body = "seen.append(pdu); return gateway.Pdu(pdu.data[:48] + b'\\xff' * 8 + pdu.data[56:])"
    rig = Rig(script("on_receive", body))
    assert rig.send(wire.state(1), wire.state(2, (np.nan, 0, 0))) == []
    assert (len(seen_by(rig, "on_receive")), losses(rig, "on_receive")) == (1, {"non_finite": 2})


@pytest.mark.parametrize("hook", HOOKS)
def test_added_pdus_go_in_order_and_copy_no_trailing_bytes(script, hook):
    body = "return [pdu.replace(entity='1:1:8'), pdu, pdu.replace(entity='1:1:9')]"
    rig = rig_with(hook, script(hook, body))
    sent = rig.send(wire.state(1) + b"\xff\xff")
    assert sent == [wire.state(8), wire.state(1) + b"\xff\xff", wire.state(9)]
    assert losses(rig, hook) == {}
    assert rig.engine.entity_count() == (3 if hook == "on_receive" else 1)


PAIR = wire.state(status=COUPLED) + wire.attribute()


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize(
    ("result", "sent", "dropped"),
    [
        (
            "pdu.replace(exercise=2)",
            [wire.state(status=COUPLED, exercise=2) + wire.attribute(exercise=2)],
            0,
        ),
        ("None if pdu.pdu_type == 72 else pdu", [wire.state()], 1),
        ("None if pdu.pdu_type == 1 else pdu", [], 2),
        ("[pdu, pdu.replace(entity='1:1:2')] if pdu.marking else pdu", [PAIR, wire.state(2)], 0),
    ],
)
def test_a_coupled_pair_stays_valid(script, hook, result, sent, dropped):
    rig = rig_with(hook, script(hook, f"return {result}"))
    assert rig.send(PAIR) == sent
    assert losses(rig, hook).get("script_dropped", 0) == dropped


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize("mode", ["extrapolate", "interpolate", "thin"])
def test_generated_states_and_the_deactivation_have_the_scripts_id(script, hook, mode):
    body = "return pdu.replace(entity='9:9:9', marking='RED', height=2000)"
    rig = rig_with(hook, script(hook, body), emit={"mode": mode, "rate": 2}, allow={"force": 1})
    rig.play([(t, wire.state(stamp=wire.stamp_of(t))) for t in (0.0, 1.0, 2.0)], extra=6)
    rig.send(wire.state(force=2, stamp=wire.stamp_of(8)), at=8)  # This takes it out of the route.
    rig.until(10)
    states = [state for _, state in wire.states_in(rig.sent)]
    assert {(each.entity, marking_of(each.raw)) for each in states} == {((9, 9, 9), b"RED")}
    np.testing.assert_allclose([geodetic(each.position)[2] for each in states], 2000, atol=1e-3)
    assert [bool(each.appearance & wire.DEACTIVATED) for each in states[-2:]] == [False, True]
    assert (losses(rig, hook), rig.engine.outputs["b"].owners) == ({}, {})


def test_on_send_changes_nothing_for_the_routes_other_destinations(script):
    ends = {"a": {}, "b": script("on_send", "return pdu.replace(force=3)"), "c": {}}
    rig = Rig(settings=parsed(endpoints=ends, routes={"from": "a", "to": ["b", "c"]}))
    rig.send(wire.state())
    assert rig.sent_to == {"b": [(0, wire.state(force=3))], "c": [(0, wire.state())]}


@pytest.mark.parametrize("hook", HOOKS)
def test_a_loop_through_a_script_that_renames_is_stopped_by_probes_it_never_sees(script, hook):
    rig = rig_with(hook, script(hook, "seen.append(pdu.name); return pdu.replace(entity='9:9:9')"))
    relay = address_from_text("127.0.0.2", 3000)
    going_round, laps = rig.send(wire.state(stamp=2)), 0
    while going_round and laps < 100:
        probes, rig.probes, laps = [data for _, data in rig.probes], [], laps + 1
        going_round = rig.send(*probes, *going_round, at=laps * 0.001, sender=relay)
    assert laps < 5
    assert rig.route["dropped"] == {"loop": 1}
    assert set(seen_by(rig, hook)) == {"entity_state"}


@pytest.mark.parametrize("hook", HOOKS)
def test_another_gateways_probe_passes_a_script_even_with_loop_defence_off(script, hook):
    probe = make_probe(wire.state(), "0123456789abcdef")
    rig = rig_with(hook, script(hook, "return None"), top={"loop_window": 0})
    rig.send(probe)
    assert (rig.probes, losses(rig, hook)) == ([(0, probe)], {})


def test_the_loop_defence_sends_no_copy_of_what_on_send_hides(script):
    def markings_sent(destination):
        repeats = [(n / 100, wire.state(marking=b"SECRET")) for n in range(300)]
        return Counter(marking_of(each) for _, each in Rig({}, destination).play(repeats))

    assert markings_sent({})[b"SECRET"] > 300  # So many repeats cause a marked copy.
    assert markings_sent(script("on_send", "return pdu.replace(marking='')")) == {b"": 300}


@pytest.mark.parametrize(("call_s", "warnings"), [(0.0009, 0), (0.005, 12), (0.2, 100)])
def test_a_slow_script_is_named(script, monkeypatch, call_s, warnings):
    monkeypatch.setattr(Script, "clock", staticmethod(itertools.count(0, call_s).__next__))
    rig = Rig(script("on_receive", "return pdu"))
    assert len(rig.send(*[wire.signal(n) for n in range(100)])) == 100
    assert rig.endpoint["notes"].get("script_slow", 0) == warnings
    assert all("rules0.py: on_receive took" in each.detail for each in rig.notices)


def test_a_reload_adds_and_removes_a_script(script):
    rig, state = Rig(), wire.state()
    rig.reload(settings_of(destination=script("on_send", "return pdu.replace(force=2)")), at=1)
    assert rig.send(state, at=1) == [wire.state(force=2)]
    rig.reload(settings_of(), at=2)
    assert rig.send(state, at=2) == [state]
