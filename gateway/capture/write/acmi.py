"""Writes a recording as Tacview's ACMI 2.2 text."""

from collections.abc import Iterable, Iterator

from gateway.dis.datagrams import Datagram
from gateway.endpoints.viewer import acmi_text
from gateway.engine.counters import Notify
from gateway.engine.source import Source
from gateway.formats import acmi
from gateway.formats.type_names import NO_NAMES, TypeNames
from gateway.version import name_and_version


def write_acmi(
    batches: Iterable[Iterable[Datagram]], notify: Notify, names: TypeNames = NO_NAMES
) -> Iterator[bytes]:
    yield acmi.header(name_and_version()).encode()
    source, scene = Source.standalone(notify), None
    for datagrams in filter(None, map(list, batches)):
        if scene is None:
            scene = acmi.Scene(datagrams[0].time, names)
            yield scene.opening().encode()
        yield acmi_text(scene, source.receive(datagrams), source.counters).encode()
