"""The client's side of `dump --gateway`: turns a gateway's stream into the records of `dump`.

`gateway.monitor.watch` describes the stream. PDUs are decoded here, to spare the gateway.
"""

import http.client
import json
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gateway.capture.inspect.describe import Record, describe
from gateway.capture.inspect.lines import line_of
from gateway.cli.client import Client
from gateway.dis.datagrams import Datagrams
from gateway.engine.selection import Selection
from gateway.errors import RunError
from gateway.formats.type_names import TypeNames
from gateway.logs import log
from gateway.text import count_of, printable

_READ_BYTES = 1 << 16
_MAX_LINE_BYTES = 1 << 20


def _datagram_records(message: dict[str, Any], names: TypeNames) -> list[Record]:
    batch = Datagrams.of([bytes.fromhex(message["data"])], message["time"], message["sender"])
    if message["standard"]:
        batch = replace(batch, standard=np.array([bytes.fromhex(message["standard"])], object))
    return [{"endpoint": message["endpoint"]} | record for record in describe(batch, names)]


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
        self._lost, self._is_over = 0, False

    def _lines(self, response: http.client.HTTPResponse) -> Iterator[list[bytes]]:
        """Yields the whole lines that each read brings."""
        unfinished = b""
        while len(unfinished) < _MAX_LINE_BYTES:
            with self._client.explaining_failures():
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
            if message["end"]:
                raise RunError(f"the gateway ended the watch: {message['end']}")
            self._is_over = True
        elif "data" in message:
            return _datagram_records(message, names)
        return []

    def run(self, names: TypeNames) -> Generator[list[Record], None, None]:
        """Yields records as they come. Raises RunError if the stream ends before its time."""
        address = self._client.address
        try:
            with self._client.open("/api/watch", self._query) as response:
                for lines in self._lines(response):
                    for line in lines:
                        if records := self._records(json.loads(line), names):
                            yield records
        except (ValueError, KeyError, TypeError):
            raise RunError(f"what answers at {address} is not a gateway's monitor") from None
        finally:
            if self._lost:
                advice = "select fewer with --endpoint or --allow, or read the output faster"
                log.warning("missed %s; %s", count_of(self._lost, "datagram"), advice)
        if not self._is_over:
            raise RunError(f"the gateway at {address} has stopped, or moved its monitor")
