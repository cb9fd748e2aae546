"""The PDU builders as users call them: a PDU without a `time` is stamped with the present."""

import functools
import time
from collections.abc import Callable
from typing import ParamSpec

from gateway.dis.view import builders
from gateway.dis.view.pdu import Pdu

P = ParamSpec("P")


def _timed_now(build: Callable[P, Pdu]) -> Callable[P, Pdu]:
    @functools.wraps(build)
    def timed(*args: P.args, **kwargs: P.kwargs) -> Pdu:
        if kwargs.get("time") is None:
            kwargs["time"] = time.time()
        return build(*args, **kwargs)

    return timed


entity_state = _timed_now(builders.entity_state)
fire = _timed_now(builders.fire)
detonation = _timed_now(builders.detonation)
start = _timed_now(builders.start)
stop = _timed_now(builders.stop)
comment = _timed_now(builders.comment)
