"""The last leg of a route: relocation, each destination's frame, rewriting and bundling."""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.config.frame import STANDARD, Convention
from gateway.config.route import Rewrite
from gateway.dis import bundles
from gateway.dis.buffers import Bytes, some
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdus import Pdus
from gateway.engine.conventions import Converter
from gateway.engine.counters import Counters
from gateway.engine.geometry import Subjects, transform_pdus
from gateway.engine.rewrite import rewrite_identities
from gateway.engine.transforms import Relocation
from gateway.engine.versions import translate_version


class Outgoing(NamedTuple):
    endpoint: str
    datagrams: Datagrams
    pdus: Pdus


def _pack(pdus: Pdus, bundle: str | int) -> Datagrams:
    if isinstance(bundle, int):
        return bundles.pack_up_to(pdus, bundle)
    return bundles.pack_as_received(pdus) if bundle == "keep" else bundles.pack_singly(pdus)


class Outlet:
    def __init__(
        self,
        rewrite: Rewrite,
        source: Convention | None,
        destinations: dict[str, Endpoint],
        subjects: Subjects,
        counters: Counters,
    ) -> None:
        """`source` is None where senders at the source differ in their conventions."""
        self._rewrite, self._subjects, self._counters = rewrite, subjects, counters
        self._rewrites = rewrite.model_copy(update={"relocate": None}) != Rewrite()
        self._relocation = Relocation(rewrite.relocate) if rewrite.relocate else None
        groups: dict[Convention, dict[str, str | int]] = {}
        for name, endpoint in destinations.items():
            groups.setdefault(endpoint.convention(), {})[name] = endpoint.bundle
        self._groups = [
            (
                None if convention == STANDARD else Converter(convention, subjects, counters),
                convention == source and self._relocation is None,
                bundle_of,
            )
            for convention, bundle_of in groups.items()
        ]

    def finish(self, pdus: Pdus, raw: Bytes | None) -> Iterator[tuple[Pdus, dict[str, str | int]]]:
        """The PDUs as each group of destinations gets them.

        `raw` is the start of their buffer as it came. Between equal frames those bytes go out,
        and not the result of converting there and back.
        """
        if self._relocation is not None:
            pdus = pdus.copy()
            transform_pdus(pdus, self._relocation, self._subjects, self._counters)
        for converter, same_as_source, bundle_of in self._groups:
            out = pdus.copy() if converter or self._rewrites else pdus
            if converter and same_as_source and raw is not None:
                out.data[: len(raw)] = raw
                if some(made_here := out.start >= len(raw)):
                    converter.out_of_standard(out.take(made_here))
            elif converter:
                converter.out_of_standard(out)
            if self._rewrites:
                rewrite_identities(out, self._rewrite, self._counters)
                if self._rewrite.version:
                    out = translate_version(out, self._rewrite.version, self._counters)
            yield out, bundle_of

    def send(self, pdus: Pdus, raw: Bytes | None = None) -> list[Outgoing]:
        if not len(pdus):
            return []
        return [
            Outgoing(name, _pack(out, bundle), out)
            for out, bundle_of in self.finish(pdus, raw)
            for name, bundle in bundle_of.items()
        ]
