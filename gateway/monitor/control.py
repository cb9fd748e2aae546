"""The HTTP routes that change a running gateway. They check each request, and log who made it.

No request carries a path, a configuration or code. The daemon carries out the actions.
"""

import asyncio
import json
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Protocol

from aiohttp import web

from gateway.capture.read.marks import MAX_MARK_CHARACTERS
from gateway.config.route import Rule
from gateway.config.settings import Monitor as MonitorSettings
from gateway.config.values import Address, SenderPattern
from gateway.dis.identifiers import ID_FIELDS, Pattern
from gateway.errors import InputError, RunError
from gateway.logs import log, unlimited_log
from gateway.monitor.access import check_control_access, refusal
from gateway.text import printable

MAX_MUTE_DAYS = 7
MAX_PENDING_ACTIONS = 16
_MAX_PATTERN_CHARACTERS = 64

Reply = dict[str, Any]
_Action = Callable[[], Awaitable[Reply]]


class Actions(Protocol):
    """What the daemon does on request. Each reply has a `text` that says what was done."""

    async def reload(self) -> Reply: ...
    async def mute(self, rule: Rule, seconds: float | None) -> Reply: ...
    async def unmute(self, rule: Rule, seconds: float | None) -> Reply: ...
    async def record(self, start: bool) -> Reply: ...
    async def mark(self, text: str) -> Reply: ...


def _parse_body(data: bytes, keys: tuple[str, ...]) -> dict[str, Any]:
    try:
        body = json.loads(data)
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise ValueError("the body must be a JSON object, even if it is only {}")
    for key in body:
        if key not in keys:
            valid = f"the keys are {', '.join(keys)}" if keys else "send {}"
            raise ValueError(f"this request has no key '{printable(key)}'; {valid}")
    return body


def _text(body: dict[str, Any], key: str, max_characters: int) -> str:
    """Returns a field's text, with whatever a terminal would act on escaped.

    The limit applies to the escaped text, because that is what is stored.
    """
    text = body.get(key)
    if not isinstance(text, str) or not text.strip():
        raise ValueError(f"`{key}` must be text, and not empty")
    escaped = printable(text.strip())
    if len(escaped) > max_characters:
        size = f"{len(escaped)} characters" + ("" if escaped == text.strip() else " once escaped")
        raise ValueError(f"`{key}` has {size}, and the limit is {max_characters}")
    return escaped


def _rule(body: dict[str, Any]) -> Rule:
    if ("entity" in body) == ("sender" in body):
        raise ValueError("give either `entity` or `sender`")
    if "sender" in body:
        return Rule(sender=(SenderPattern.parse(_text(body, "sender", _MAX_PATTERN_CHARACTERS)),))
    return Rule(entity=(Pattern.parse(_text(body, "entity", _MAX_PATTERN_CHARACTERS), ID_FIELDS),))


def _seconds(body: dict[str, Any]) -> float | None:
    if (seconds := body.get("for")) is None:
        return None
    if type(seconds) not in (int, float) or not 0 < seconds <= MAX_MUTE_DAYS * 86_400:
        raise ValueError(
            f"`for` must be a number of seconds above 0, and {MAX_MUTE_DAYS} days at most"
        )
    return float(seconds)


def _client_of(request: web.Request) -> str:
    peer = request.transport and request.transport.get_extra_info("peername")
    return str(Address(*peer[:2])) if peer else str(request.remote)


class ControlRoutes:
    """The handlers of every POST request."""

    def __init__(self, settings: Callable[[], MonitorSettings], actions: Actions) -> None:
        self._settings, self._actions = settings, actions
        self._pending: set[asyncio.Task[web.Response]] = set()

    def table(self) -> list[web.RouteDef]:
        """Every method comes to the handler, so that a wrong one is refused with a reason."""
        names = ("reload", "mute", "unmute", "record", "mark")
        return [web.route("*", f"/api/{name}", partial(self._handle, name)) for name in names]

    async def wait_until_idle(self, timeout_s: float) -> None:
        if self._pending:
            await asyncio.wait(self._pending, timeout=timeout_s)

    def _parse(self, name: str, data: bytes) -> _Action:
        if name == "reload":
            _parse_body(data, ())
            return self._actions.reload
        if name == "mark":
            text = _text(_parse_body(data, ("text",)), "text", MAX_MARK_CHARACTERS)
            return partial(self._actions.mark, text)
        if name == "record":
            if (action := _parse_body(data, ("action",)).get("action")) not in ("start", "stop"):
                raise ValueError("`action` must be start or stop")
            return partial(self._actions.record, action == "start")
        body = _parse_body(data, ("entity", "sender", "for"))
        change = self._actions.mute if name == "mute" else self._actions.unmute
        return partial(change, _rule(body), _seconds(body))

    async def _handle(self, name: str, request: web.Request) -> web.Response:
        refuse = partial(self._refuse, name, client := _client_of(request))
        if (refused := check_control_access(request, self._settings())) is not None:
            return refuse(*refused)
        try:
            action = self._parse(name, await request.read())
        except ValueError as error:
            return refuse(400, str(error))
        if len(self._pending) >= MAX_PENDING_ACTIONS:
            return refuse(429, f"{MAX_PENDING_ACTIONS} actions are waiting already")
        # A client that disconnects cancels this handler, which must not stop an action half-way.
        task = asyncio.create_task(self._carry_out(name, client, action))
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)
        return await asyncio.shield(task)

    async def _carry_out(self, name: str, client: str, action: _Action) -> web.Response:
        try:
            reply = await action()
        except (InputError, RunError, ValueError) as error:
            return self._refuse(name, client, 409, str(error))
        fields = {"fields": {"action": name, "client": client}}
        unlimited_log.info("control: %s (asked by %s)", reply["text"], client, extra=fields)
        return web.json_response({"ok": True} | reply)

    @staticmethod
    def _refuse(name: str, client: str, status: int, reason: str) -> web.Response:
        fields = {"fields": {"action": name, "client": client}}
        first_line = reason.partition("\n")[0]
        log.warning("control: refused %s: %s (asked by %s)", name, first_line, client, extra=fields)
        return refusal(status, reason, **({"Allow": "POST"} if status == 405 else {}))
