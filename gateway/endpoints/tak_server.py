"""A connection to a TAK server, over TCP or TLS, which reconnects for as long as it runs.

It keeps no queue. Its user asks `is_ready` before making an event, so that every track is fresh
when it is written. Whatever the server sends is discarded, and only shows that the server is alive.
"""

import asyncio
import contextlib
import math
import socket
import ssl
import struct
import time
from collections.abc import Callable
from typing import Any, cast

from gateway.config.certificates import TakTls
from gateway.config.protocols.cot import TakServer
from gateway.endpoints.udp.systems import IS_WINDOWS, describe_briefly
from gateway.errors import InputError
from gateway.formats import cot

CONNECT_TIMEOUT_S = 10.0
MIN_RETRY_S, MAX_RETRY_S = 0.25, 5.0
# ATAK pings a silent server, and gives up on it, after these same times.
PING_AFTER_S, MAX_SILENCE_S = 15.0, 25.0
MAX_BLOCKED_S = 10.0
# Small buffers keep few tracks waiting, and growing old, on a slow link.
_BUFFER_BYTES = 32 << 10
# A connection that ends sooner than this has been refused, in effect.
_MIN_SESSION_S = 2.0
_MAX_BURST_S = 0.25
_CLOSING_S = 1.0
_X509_NAME_MISMATCHES = (62, 64)  # OpenSSL's codes, for a host name and for an IP address.


def _explain(error: Exception) -> str:
    """Returns the cause of a failed connection, with the setting to look at where there is one."""
    if isinstance(error, ssl.SSLCertVerificationError):
        is_name = error.verify_code in _X509_NAME_MISMATCHES
        advice = "set tls.server_name to the name that it has" if is_name else "check tls.ca"
        return f"its certificate is not accepted ({error.verify_message.rstrip('.')}); {advice}"
    if isinstance(error, ssl.SSLError):
        reason = (error.reason or "no reason given").lower().replace("_", " ")
        advice = "check tls.cert" if "alert" in reason else "check that the port is for TLS"
        return f"TLS failed ({reason}); {advice}"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if isinstance(error, ConnectionResetError) and not error.errno:
        # asyncio reports the end of the stream during a TLS handshake in this way.
        return "it closed the connection during the handshake; check that the port is for TLS"
    return describe_briefly(error) if isinstance(error, OSError) else str(error)


class _Session(asyncio.Protocol):
    """One connection, from its handshake to its end."""

    def __init__(self) -> None:
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.blocked_since = math.inf
        self._heard_at = self._pinged_at = time.monotonic()
        self._has_spoken = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(_BUFFER_BYTES)
        self._set_option(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):
            # Linux then gives up on a cut cable, instead of delivering old tracks minutes later.
            self._set_option(socket.IPPROTO_TCP, option, int(MAX_BLOCKED_S * 1000))

    def _set_option(self, level: int, option: int, value: int | bytes) -> None:
        with contextlib.suppress(OSError):  # The server may have closed the socket already.
            if (sock := self.transport.get_extra_info("socket")) is not None:
                sock.setsockopt(level, option, value)

    def data_received(self, data: bytes) -> None:
        self._heard_at, self._has_spoken = time.monotonic(), True

    def pause_writing(self) -> None:
        self.blocked_since = time.monotonic()

    def resume_writing(self) -> None:
        self.blocked_since = math.inf

    def connection_lost(self, error: Exception | None) -> None:
        if not self.ended.done():
            self.ended.set_result(_explain(error) if error else "it closed the connection")

    def abort(self, cause: str) -> None:
        """Ends the connection, and makes the system discard the tracks that it has not sent."""
        no_linger = struct.pack("HH" if IS_WINDOWS else "ii", 1, 0)
        self._set_option(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
        if not self.ended.done():
            self.ended.set_result(cause)
        self.transport.abort()

    def check_alive(self) -> None:
        now = time.monotonic()
        if now - self.blocked_since > MAX_BLOCKED_S:
            self.abort(f"it read nothing for {MAX_BLOCKED_S:g} s")
        # A plain CoT receiver never answers a ping, so its silence says nothing.
        elif self._has_spoken and now - self._heard_at > MAX_SILENCE_S:
            self.abort(f"it was silent for {MAX_SILENCE_S:g} s, and did not answer a ping")
        elif now - max(self._heard_at, self._pinged_at) > PING_AFTER_S:
            self._pinged_at = now
            self.transport.write(cot.ping(time.time()))


class ServerConnection:
    """Keeps one session with a TAK server open. The constructor refuses unusable certificates."""

    def __init__(self, server: TakServer, tls: TakTls | None) -> None:
        self._server, self._tls = server, tls
        self._session: _Session | None = None
        self._task: asyncio.Task[None] | None = None
        self._problem: str | None = None
        self._connections = 0
        self._context = tls.context() if tls else None

    def start(self, on_connect: Callable[[], None], on_problem: Callable[[str], None]) -> None:
        self._task = asyncio.get_running_loop().create_task(self._run(on_connect, on_problem))

    async def _connect(self) -> _Session:
        if self._tls is not None and self._problem is not None:
            # The user may have replaced a certificate since the last attempt.
            self._context = await asyncio.to_thread(self._tls.context)
        host, port = self._server.address.host, self._server.address.port
        name = (self._tls.server_name or host) if self._tls else None
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            _, session = await asyncio.get_running_loop().create_connection(
                _Session, host, port, ssl=self._context, server_hostname=name
            )
        return session

    async def _run(self, on_connect: Callable[[], None], on_problem: Callable[[str], None]) -> None:
        retry_s = MIN_RETRY_S
        while True:
            try:
                session = await self._connect()
            except (OSError, ValueError, InputError) as error:
                self._problem = f"cannot connect to {self._server}: {_explain(error)}"
            else:
                if await self._serve(session, on_connect) >= _MIN_SESSION_S:
                    retry_s = MIN_RETRY_S
            on_problem(f"{self._problem}; no tracks are sent until it is back")
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, MAX_RETRY_S)

    async def _serve(self, session: _Session, on_connect: Callable[[], None]) -> float:
        """Uses a session until it ends, and returns how many seconds it lasted."""
        self._session, began = session, time.monotonic()
        self._problem, self._connections = None, self._connections + 1
        on_connect()
        while not (await asyncio.wait([session.ended], timeout=1.0))[0]:
            session.check_alive()
        lasted_s, cause = time.monotonic() - began, session.ended.result()
        # TLS 1.3 refuses a client certificate only after the handshake, and often with no reason.
        if lasted_s < _MIN_SESSION_S and "; check" not in cause:
            cause += "; check tls.cert" if self._tls else "; check whether the port needs tls://"
        self._session, self._problem = None, f"lost {self._server}: {cause}"
        return lasted_s

    @property
    def is_connected(self) -> bool:
        return self._session is not None and not self._session.transport.is_closing()

    @property
    def is_ready(self) -> bool:
        """Whether the server is connected, and has taken what it was sent before."""
        session = self._session
        return session is not None and self.is_connected and session.blocked_since == math.inf

    @property
    def is_behind(self) -> bool:
        """Whether the server has held up the events for longer than a burst would."""
        session = self._session
        return session is not None and time.monotonic() - session.blocked_since > _MAX_BURST_S

    def write(self, event: bytes) -> None:
        if self._session is not None and self.is_connected:
            self._session.transport.write(event)

    def status(self) -> dict[str, Any]:
        return {
            "server": str(self._server),
            "connected": self.is_connected,
            "problem": self._problem,
            "reconnects": max(self._connections - 1, 0),
        }

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])
        if (session := self._session) is not None:
            session.transport.close()
            if not (await asyncio.wait([session.ended], timeout=_CLOSING_S))[0]:
                session.abort("the gateway has closed it")
