"""The client's side of `dump --gateway`: turns a gateway's stream into the records of `dump`.

`gateway.monitor.watch` describes the stream. PDUs are decoded here, to spare the gateway.
"""

import contextlib
import http.client
import json
import time
from collections.abc import Generator, Iterator
from typing import Any

from gateway.capture.inspect.describe import Record, describe_datagram
from gateway.capture.inspect.lines import line_of
from gateway.cli.client import Client
from gateway.dis.datagrams import Datagram
from gateway.engine.selection import Selection
from gateway.errors import RunError
from gateway.formats.type_names import TypeNames
from gateway.logs import log
from gateway.text import count_of, printable

_READ_BYTES = 1 << 16
_MAX_LINE_BYTES = 1 << 20


def _datagram_records(message: dict[str, Any], names: TypeNames) -> list[Record]:
    datagram = Datagram(bytes.fromhex(message["data"]), message["time"], tuple(message["sender"]))
    standard = bytes.fromhex(message["standard"]) if message["standard"] else None
    records = describe_datagram(datagram, standard, names)
    return [{"endpoint": message["endpoint"]} | record for record in records]


def _loss_record(count: int) -> Record:
    detail = f"{count_of(count, 'datagram')} not shown here; the gateway handled them as usual"
    origin = {"endpoint": None, "time": round(time.time(), 6), "sender": None}
    return origin | {"error": "watcher_too_slow", "detail": detail, "lost": count}


def watched_line(record: Record) -> str:
    """Returns the line for a record of `Watch.run`, which opens with the endpoint's name."""
    if "lost" in record:
        return f"... too slow to keep up: {record['detail']}"
    return f"{printable(record['endpoint'])} | {line_of(record)}"


class Watch:
    """One request to watch a gateway. `endpoint` is None for all of them."""

    def __init__(
        self,
        client: Client,
        endpoint: str | None,
        sent: bool,
        selection: Selection,
        seconds: float | None,
    ) -> None:
        self._client, self._sent, self._seconds = client, sent, seconds
        query = {"endpoint": endpoint, "sent": "1" if sent else None, "seconds": seconds}
        self._query = {key: [str(value)] for key, value in query.items() if value is not None}
        self._query |= {"allow": list(selection.allow), "deny": list(selection.deny)}
        self._lost = 0
        # Why the stream ended early. Its last message replaces this, unless that never comes.
        self._failure: str | None = "it has stopped, or has moved its monitor"

    def _lines(self, response: http.client.HTTPResponse) -> Iterator[list[bytes]]:
        """Yields the whole lines that each read brings."""
        unfinished = b""
        while len(unfinished) < _MAX_LINE_BYTES:
            data = b""
            # A gateway that stops cuts the stream short, which `run` reports.
            with (
                self._client.explaining_failures(),
                contextlib.suppress(http.client.IncompleteRead),
            ):
                data = response.read1(_READ_BYTES)
            if not data:
                return
            *lines, unfinished = (unfinished + data).split(b"\n")
            yield [line for line in lines if line]

    def _records(self, message: dict[str, Any], names: TypeNames) -> list[Record]:
        if "watching" in message:
            what = "sends to" if self._sent else "receives from"
            until = f"for {self._seconds:g} s" if self._seconds else "until Ctrl-C"
            endpoints = printable(", ".join(message["watching"]))
            log.info("watching what %s %s %s %s", self._client.address, what, endpoints, until)
        elif "lost" in message:
            self._lost += message["lost"]
            return [_loss_record(message["lost"])]
        elif "end" in message:
            self._failure = message["end"]
        elif "data" in message:
            return _datagram_records(message, names)
        return []

    def run(self, names: TypeNames) -> Generator[list[Record], None, None]:
        """Yields records as they come. Raises RunError if the stream ends before its time."""
        address = self._client.address
        try:
            with self._client.open("/api/watch", self._query) as response:
                for lines in self._lines(response):
                    messages = map(json.loads, lines)
                    yield [record for each in messages for record in self._records(each, names)]
        except (ValueError, KeyError, TypeError):
            raise self._client.not_a_gateway() from None
        finally:
            if self._lost:
                advice = "select fewer with --endpoint or --allow, or read the output faster"
                log.warning("missed %s; %s", count_of(self._lost, "datagram"), advice)
        if self._failure:
            raise RunError(f"the gateway at {address} ended the watch: {self._failure}")
