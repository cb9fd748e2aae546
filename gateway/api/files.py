"""`read`, `write` and `table`: recordings and flight logs from Python."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gateway.api.datagrams import OneOrMorePdus, batches_of, each_pdu, pdus_in
from gateway.api.errors import builtin_errors, shielded
from gateway.capture.read.reader import Recording
from gateway.capture.read.standard import checking_places
from gateway.capture.read.traffic import Traffic
from gateway.capture.write.output import new_file
from gateway.capture.write.tables import Row, entity_rows
from gateway.capture.write.writers import CAPTURE_WRITERS, TABLE_WRITERS
from gateway.dis.datagrams import Datagrams
from gateway.dis.view import values
from gateway.dis.view.pdu import Pdu
from gateway.engine.counters import Counters
from gateway.formats.logs.columns import Column
from gateway.formats.logs.titles import TrackOptions
from gateway.logs import NoticeLog, log
from gateway.text import suggestion

FilePath = str | os.PathLike[str]
# The columns of `table` have the names of a `Pdu`'s attributes. These differ from a CSV file's.
_ATTRIBUTE_OF_TITLE = {"type": "entity_type", "latitude": "lat", "longitude": "lon"}


def _open(path: FilePath, port: int | None, columns: Iterable[str]) -> Recording:
    with values.naming("port"):
        port = None if port is None else values.whole_number(port, 0, 65535)
    texts = [columns] if isinstance(columns, str) else columns
    track = TrackOptions(None, tuple(map(Column.parse, texts)))
    with builtin_errors():
        return Recording(Path(path), log.warning, port, track)


def read(path: FilePath, *, port: int | None = None, columns: Iterable[str] = ()) -> Iterator[Pdu]:
    """Yields each PDU of a recording or a flight log, in any format that `dump` reads.

    `port` keeps only one UDP port of a capture. `columns` says how to read a flight log, as the
    option `--column` does. Damaged data is skipped, and a warning is logged.

    If the recording stores a PDU's frame, then its place, attitude and speed are converted from
    that frame. Its `data` stays as it came.
    """
    # The file is opened here and not in the generator, so that a bad path fails at the call.
    return _pdus_of(_open(path, port, columns))


def _pdus_of(recording: Recording) -> Iterator[Pdu]:
    notices = NoticeLog()
    counters = Counters(recording.name, (), notices)
    try:
        with builtin_errors():
            for batch in checking_places(Traffic([recording]).as_recorded(), recording.warn):
                yield from pdus_in(batch, counters)
    finally:
        notices.flush(everything=True)


def write(path: FilePath, pdus: OneOrMorePdus) -> None:
    """Writes PDUs to a file whose extension is .pcap, .pcapng, .csv, .jsonl or .acmi.

    A file that already exists is replaced, but only once the new one is complete.
    """
    path, writers, notices = Path(path), CAPTURE_WRITERS | TABLE_WRITERS, NoticeLog()
    if (suffix := path.suffix.lower()) not in writers:
        raise ValueError(f"{path}: cannot write '{suffix}' files; {suggestion(suffix, writers)}")
    batches = batches_of(shielded(each_pdu(pdus)))
    if suffix in TABLE_WRITERS:
        batches = map(Datagrams.in_standard_frame, batches)
    with builtin_errors(), new_file(path, force=True) as file:
        file.writelines(writers[suffix](batches, notices))
    notices.flush(everything=True)


def table(
    source: FilePath | OneOrMorePdus, *, port: int | None = None, columns: Iterable[str] = ()
) -> dict[str, NDArray[Any]]:
    """Returns the entity states of a file, or of some PDUs, as a dictionary of NumPy columns.

    The rows are those that `convert` writes to CSV: one for each Entity State PDU, and one for each
    Update of a known entity. `port` and `columns` are as for `read`.
    """
    batches: Iterable[Datagrams]
    if isinstance(source, str | os.PathLike):
        batches = Traffic([_open(source, port, columns)])
    else:
        batches = map(Datagrams.in_standard_frame, batches_of(each_pdu(source)))
    notices = NoticeLog()
    kinds = [str if kind is str else float for kind in Row.__annotations__.values()]
    pieces: list[list[NDArray[Any]]] = [[np.array([], kind)] for kind in kinds]
    with builtin_errors():
        for rows in filter(None, entity_rows(batches, notices)):
            for column, kind, cells in zip(pieces, kinds, zip(*rows, strict=True), strict=True):
                column.append(np.array(cells, kind))
    notices.flush(everything=True)
    names = [_ATTRIBUTE_OF_TITLE.get(title, title) for title in Row._fields]
    return dict(zip(names, map(np.concatenate, pieces), strict=True))
