"""Keeps a connection to one of the brokers, retrying for ever, and reports its state.

Each attempt uses a new NATS client, with the client's own reconnection turned off. PDUs therefore
wait in the site's backlog, where they expire and are counted, and not in a buffer of the client's.
Only the configured servers are tried, because those are the ones that the firewall allows.
"""

import asyncio
import contextlib
import itertools
import logging
import math
import os
import socket
import ssl
import struct
import time
from collections.abc import Callable
from typing import Any

from nats import errors
from nats.aio.client import Client, RawCredentials

from gateway.config.protocols.nats import NatsEndpoint, Server
from gateway.config.secrets import Login
from gateway.endpoints.nats.site import Site
from gateway.endpoints.udp.systems import describe_briefly
from gateway.engine.counters import Counters
from gateway.logs import RATE_WINDOW_S, log

SILENCE_S = 5  # The connection is given up when nothing at all has arrived for this long.
_BROKER_TLS_TIMEOUT_S = 2  # What nats-server allows a handshake, unless it is told otherwise.
_PING_INTERVAL_S, _RETRY_INTERVAL_S = 0.25, 0.5
_CONNECT_TIMEOUT_S, _CLOSE_TIMEOUT_S = 3, 1
_PONG_TIMEOUT_S = 300  # This only ends a connection that still receives, but can no longer send.
_NO_LINGER = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
_MAX_UNWRITTEN_BYTES = 1 << 17  # Beyond this, publishing waits for the socket.

# The client logs a traceback for every message that it cannot parse. `link_down` reports that.
logging.getLogger("nats").setLevel(logging.CRITICAL)


def _login_options(login: Login) -> dict[str, Any]:
    if login.jwt is not None:
        # The text is rebuilt, because the client cannot read a file with Windows line endings.
        text = f"BEGIN NATS USER JWT\n{login.jwt}\nBEGIN USER NKEY SEED\n{login.seed}\n"
        return {"user_credentials": RawCredentials(text)}
    options = {"token": login.token, "user": login.user, "password": login.password}
    return options | {"nkeys_seed_str": login.seed}


def _describe(error: BaseException | None) -> str:
    """Says why a connection ended. The text follows the broker's URL, which "it" refers to."""
    match error:
        case ssl.SSLCertVerificationError():
            return f"its certificate is refused ({error.verify_message}); check tls.ca and the host"
        case ssl.SSLError():
            reason = (error.reason or "no reason given").lower().replace("_", " ")
            is_refusal = "certificate" in reason or "unknown ca" in reason
            return f"TLS failed ({reason})" + ("; check tls.cert and tls.key" if is_refusal else "")
        case errors.SecureConnWantedError():
            return "it does not offer TLS"
        case TimeoutError():
            return "it does not answer"
        case OSError(errno=int(number)) if number > 0:
            return describe_briefly(error).lower()
        case errors.UnexpectedEOF() | None:
            return "it closed the connection"
    words = str(error).removeprefix("nats: ").strip("'")[:200] or type(error).__name__
    return f"{words}; check credentials" if "authorization" in words.lower() else words


def _explain_tls_hang_up(seconds: float) -> str:
    """A broker may hang up without giving a reason. How long it took is then the only clue."""
    if seconds < _BROKER_TLS_TIMEOUT_S:
        return "it hung up during the TLS handshake; it may have refused tls.cert"
    return (
        f"it hung up after {seconds:.1f} s, so the TLS handshake probably timed out;"
        " on a slow link, raise `timeout` in the broker's tls block"
    )


async def _hang_up(client: Client, *, discard_unsent: bool) -> None:
    """Closes at once. The client's own `close` may wait for ever for a stalled socket to drain.

    The kernel goes on sending what a closed socket holds, unless that is discarded. On a slow link
    the old data would compete with the next connection.
    """
    if writer := getattr(client._transport, "_io_writer", None):
        if discard_unsent:
            with contextlib.suppress(OSError, AttributeError):  # It may be closed already.
                sock = writer.get_extra_info("socket")
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
        writer.transport.abort()
    with contextlib.suppress(Exception):
        await asyncio.wait_for(client.close(), _CLOSE_TIMEOUT_S)


class Connection:
    """A task that publishes a site's messages, and passes those it receives to `on_message`."""

    def __init__(
        self,
        settings: NatsEndpoint,
        counters: Counters,
        site: Site,
        on_message: Callable[[bytes], None],
    ) -> None:
        self._settings, self._counters = settings, counters
        self._site, self._on_message = site, on_message
        self._server = settings.servers[0]
        self._problem: str | None = None
        self._round_trip_s: float | None = None
        self._connections = 0
        self._confirmed = 0  # How many of the site's PDUs the broker is known to have had.
        self.totals = dict.fromkeys(("messages_in", "messages_out", "bytes_in", "bytes_out"), 0)
        self._is_up = self._is_closing = False
        self._error: Exception | None = None
        self._ping_sent: float | None = None
        self._last_heard = self._last_logged = -math.inf
        self._has_work = asyncio.Event()
        self.wakes_at = math.inf  # When the site is next asked for messages, without a `wake`.
        self._task: asyncio.Task[None] | None = None

    def _state(self) -> str:
        if not self._is_up:
            return "down" if self._connections else "connecting"
        waited_s = 0.0 if self._ping_sent is None else time.monotonic() - self._ping_sent
        return "stalled" if waited_s > self._settings.max_age else "up"

    def status(self) -> dict[str, Any]:
        state = self._state()
        return {
            "state": state,
            "problem": "the broker is slow to answer" if state == "stalled" else self._problem,
            "server": str(self._server),
            "encrypted": self._settings.tls_for(self._server) is not None,
            "round_trip_s": self._round_trip_s,
            "reconnects": max(self._connections - 1, 0),
            **self.totals,
        }

    def start(self) -> None:
        self._task = asyncio.create_task(self._stay_connected())

    def wake(self) -> None:
        self._has_work.set()

    def _receive(self, *, data: bytes, **_: Any) -> None:
        """Replaces the client's message class, which is called in the order of arrival.

        Subscription callbacks would not do: each has its own queue, so they overtake one another.
        """
        self._last_heard = time.monotonic()
        self.totals["messages_in"] += 1
        self.totals["bytes_in"] += len(data)
        self._on_message(data)

    async def _note_error(self, error: Exception) -> None:
        self._error = error
        if "permissions violation" in str(error):
            self._problem = f"the broker must allow {self._settings.subject}.> both ways: {error}"
            self._counters.warn("not_permitted", 1, self._problem)

    async def _connect(self, client: Client, server: Server) -> None:
        tls, began = self._settings.tls_for(server), time.monotonic()
        client.msg_class = self._receive  # type: ignore[assignment]
        with contextlib.suppress(ConnectionResetError, BrokenPipeError, ssl.SSLEOFError):
            await client.connect(
                [str(server)],
                name=f"dis-gateway {self._site.name}",
                error_cb=self._note_error,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                connect_timeout=_CONNECT_TIMEOUT_S,
                no_echo=True,
                pending_size=_MAX_UNWRITTEN_BYTES,
                tls=tls.context() if tls else None,
                **_login_options(self._settings.login_for(server)),
            )
        if not client.is_connected:
            # Under TLS 1.3 a broker judges the site's certificate only after the handshake.
            raise errors.Error(
                _explain_tls_hang_up(time.monotonic() - began) if tls else "it hung up"
            )
        self._problem = self._error = None
        for subject in self._site.subscriptions():
            await client.subscribe(subject)

    async def _write(self, client: Client) -> None:
        loop = asyncio.get_running_loop()
        self._site.note_new_connection()
        while client.is_connected:
            self._has_work.clear()
            is_last_round = self._is_closing
            for subject, message in self._site.outgoing(time.monotonic(), client.max_payload):
                await client.publish(subject, message)
                self.totals["messages_out"] += 1
                self.totals["bytes_out"] += len(message)
            if is_last_round:
                await client.flush()
                await client.flush()  # The first PING may have overtaken the buffered messages.
                self._confirmed = self._site.publisher.sent
                return
            self.wakes_at = self._site.deadline()
            timer = loop.call_later(max(self.wakes_at - time.monotonic(), 0), self.wake)
            await self._has_work.wait()
            timer.cancel()

    async def _ping(self, client: Client) -> None:
        """Measures the round trip, and tracks how many PDUs the broker has confirmed.

        A PING may overtake PDUs that the client has buffered, so a PONG confirms only the PDUs
        that were published before the previous PING.
        """
        covered = self._confirmed
        while client.is_connected:
            self._ping_sent = sent = time.monotonic()
            published = self._site.publisher.sent
            await client.flush(_PONG_TIMEOUT_S)
            self._last_heard = time.monotonic()
            self._confirmed, covered = max(self._confirmed, covered), published
            self._round_trip_s, self._ping_sent = time.monotonic() - sent, None
            await asyncio.sleep(_PING_INTERVAL_S)

    async def _watch_for_silence(self) -> None:
        """Raises TimeoutError when nothing has arrived for `SILENCE_S`.

        A late PONG proves nothing, because on a slow link it waits behind the data.
        Any message shows that the connection is alive, and other sites send a hello every second.
        """
        self._last_heard = time.monotonic()
        while (remaining_s := self._last_heard + SILENCE_S - time.monotonic()) > 0:
            await asyncio.sleep(remaining_s)
        raise TimeoutError

    async def _log_connection(self) -> None:
        """A connection that keeps dropping is logged no more often than its `link_down` warning."""
        await asyncio.sleep(max(self._last_logged + RATE_WINDOW_S - time.monotonic(), 0))
        self._last_logged = time.monotonic()
        log.info("%s: linked through %s", self._counters.place, self._server)

    async def _serve(self, client: Client) -> None:
        """Runs an open connection. Returns or raises when the connection is lost."""
        self._is_up, self._connections = True, self._connections + 1
        log_line = asyncio.create_task(self._log_connection())
        work = self._write(client), self._ping(client), self._watch_for_silence()
        jobs = [asyncio.create_task(job) for job in work]
        # The client's reader ends with the connection, but also on a message that it cannot parse.
        reader = filter(None, [client._reading_task])
        try:
            done, _ = await asyncio.wait([*jobs, *reader], return_when=asyncio.FIRST_COMPLETED)
            for job in done.intersection(jobs):
                job.result()
            if client.is_connected and done.isdisjoint(jobs):
                raise errors.Error("it sent a message that the NATS client cannot parse")
        finally:
            self._is_up = False
            log_line.cancel()
            # This comes first, because the client swallows a cancellation while it waits.
            await _hang_up(client, discard_unsent=not self._is_closing)
            for job in jobs:
                job.cancel()
            await asyncio.gather(*jobs, return_exceptions=True)
            self._round_trip_s = self._ping_sent = None

    async def _attempt(self, server: Server) -> BaseException | None:
        """Connects, and runs the connection until it is lost. Returns the error that ended it."""
        client, self._error = Client(), None
        try:
            await self._connect(client, server)
            await self._serve(client)
            return client.last_error
        except (errors.NoServersError, errors.ConnectionClosedError):
            return self._error or client.last_error
        except Exception as error:
            return error
        finally:
            await _hang_up(client, discard_unsent=not self._is_closing)

    async def _stay_connected(self) -> None:
        servers = self._settings.servers
        for self._server in itertools.cycle(servers):
            began = time.monotonic()
            error = await self._attempt(self._server)
            if self._is_closing:
                return
            self._problem = f"{self._server}: {_describe(error)}"
            self._counters.warn("link_down", 1, f"{self._problem}; trying again")
            await asyncio.sleep(began + _RETRY_INTERVAL_S / len(servers) - time.monotonic())

    async def close(self) -> None:
        """Sends the PDUs that are waiting, but gives the broker only a moment to take them."""
        self._is_closing = True
        self.wake()
        if self._task is not None:
            await asyncio.wait([self._task], timeout=_CLOSE_TIMEOUT_S if self._is_up else 0)
            self._task.cancel()
            await asyncio.wait([self._task], timeout=_CLOSE_TIMEOUT_S)
        if unconfirmed := self._site.publisher.sent - self._confirmed:
            detail = "the broker never confirmed the last PDUs, so they may not have arrived"
            self._counters.warn("unconfirmed_at_close", unconfirmed, detail)
