import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config.frame import STANDARD, Frame
from gateway.dis import layout
from gateway.engine.counters import Counters
from gateway.engine.frames.converter import into_standard, out_of_standard
from tests.engine.frames.test_routes import (
    AT_ENTITY,
    LOCAL,
    assert_same_states,
    every_frame,
    random_states,
)
from tests.support import wire
from tests.support.frames import in_frame


def converters(frame, *readings):
    convention, counters = Frame(**frame).convention(*readings), Counters("a", (), lambda _: None)
    return into_standard(convention, counters), out_of_standard(convention, counters)


def test_floats_and_arrays_agree_with_scipy():
    standard = random_states(40)
    for frame in every_frame():
        if Frame(**frame).convention() == STANDARD:
            assert converters(frame) == (None, None)
            continue
        local, (into, out_of) = in_frame(frame, standard), converters(frame)
        for converter, source, expected, ends in (
            (into, local, standard, {}),
            (out_of, standard, local, frame),
        ):
            states = [state for _, state in source]
            assert_same_states(converter.convert_states(states)[:10], expected[:10], ends)
            assert_same_states(converter.convert_states(states[:10]), expected[:10], ends)


def test_states_of_any_length_keep_their_tails_and_an_array_gives_the_same():
    into, _ = converters(LOCAL, "derivative", False)
    states = [
        wire.state(n, (n, 2, 3), *[(4, 5, n)] * 4, algorithm=n % 10, other=bytes([n % 3]))
        for n in range(40)
    ]
    longer = [state + bytes(range(n)) for n, state in enumerate(states)]
    assert into.convert_states(longer) == [into.convert(state, None) for state in longer]
    array = into.convert_array(np.frombuffer(b"".join(states), layout.STATE))
    assert array.tobytes() == b"".join(into.convert_states(states))


SINGLE = st.sampled_from([0.0, 1.0, 3.4e38, -3.4e38, np.inf, np.nan])
DOUBLE = st.sampled_from([0.0, 1.0, 91.0, 6.4e6, 1e200, -1.7e308, np.inf, np.nan])


@pytest.mark.parametrize("frame", [LOCAL, AT_ENTITY, {"attitude": "ned"}])
@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.tuples(*[DOUBLE] * 3), st.tuples(*[st.tuples(*[SINGLE] * 3)] * 4), st.integers(0, 29))
def test_bad_numbers_never_raise_and_fare_alike_in_any_batch(frame, position, singles, choice):
    other = struct.pack(">BH3f", choice // 10, 0, *singles[0])
    state = wire.state(1, position, *singles, algorithm=choice % 10, other=other)
    for converter in converters(frame, "derivative"):
        one, many = converter.convert(state, None), converter.convert_states([state] * 30)[0]
        for at, code in ((36, "f"), (48, "d"), (72, "f"), (104, "f"), (116, "f")):
            finite = [np.isfinite(wire.floats(out, at, code)).tolist() for out in (one, many)]
            assert finite[0] == finite[1]
