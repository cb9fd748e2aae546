"""The limits on marks and on waiting actions, which would be slow to reach through a daemon."""

import asyncio
import json

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from gateway.config.settings import Monitor, Record
from gateway.daemon.recording import Recording
from gateway.errors import InputError
from gateway.monitor.control import ControlRoutes
from tests.support.programs import PATIENCE_S, invoke


def test_a_take_holds_ten_thousand_marks_and_the_next_take_starts_afresh(tmp_path):
    recording, record = Recording(lambda notice: None), Record(path=str(tmp_path / "run.pcapng"))
    record = record.model_copy(update={"endpoints": ("a",)})
    recording.switch_to(recording.open_take(record, {}))
    texts = [f"note {number}" for number in range(10_000)]
    for text in texts:
        recording.mark(text)
    with pytest.raises(InputError, match="10,000 marks at most"):
        recording.mark("one too many")
    recording.switch_to(recording.open_take(record, {})).wait_closed()
    assert recording.mark("afresh").name == "run-0002.pcapng"
    recording.switch_to(None).wait_closed()
    marks = json.loads(invoke("info", record.path, "--json").stdout)["marks"]
    assert [mark["text"] for mark in marks] == texts


class SlowReloads:
    """Actions whose reloads all wait until `may_finish` is set."""

    def __init__(self):
        self.may_finish, self.finished = asyncio.Event(), 0

    async def reload(self):
        await self.may_finish.wait()
        self.finished += 1
        return {"text": "reloaded"}


def test_sixteen_actions_can_wait_and_the_next_is_refused_until_they_finish():
    async def scenario():
        actions, app = SlowReloads(), web.Application()
        settings = Monitor(listen="127.0.0.1:0", control=True)
        app.add_routes(ControlRoutes(lambda: settings, actions).table())
        async with TestClient(TestServer(app, host="127.0.0.1")) as client:

            async def reload():
                async with client.post("/api/reload", json={}) as reply:
                    return reply.status, (await reply.json()).get("error")

            replies = asyncio.as_completed([reload() for _ in range(17)])
            assert await next(replies) == (429, "16 actions are waiting already")
            actions.may_finish.set()
            assert [await reply for reply in replies] == [(200, None)] * 16
            assert (await reload(), actions.finished) == ((200, None), 17)

    asyncio.run(asyncio.wait_for(scenario(), PATIENCE_S))
