"""An endpoint as routes send to it: the entities that it has, its frame and its queue of PDUs.

An output knows nothing of sources. Routes tell it which entities they bring.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagram, payload_bytes
from gateway.dis.fixed_parts import MIN_ARRAY_BATCH
from gateway.dis.layout import COMMENT, ENTITY_STATE
from gateway.engine.bundle import alone, pack
from gateway.engine.counters import Counters
from gateway.engine.fingerprints import LoopMemory
from gateway.engine.frames.converter import Converter, out_of_standard
from gateway.engine.pdu import RoutedPdu, count_of
from gateway.engine.scripts import ScriptRunner


class Owner(NamedTuple):
    """A route that brings an entity to an output, and the entity's key at that route's source."""

    route: object
    key: int


def converted(converter: Converter, pdus: Sequence[RoutedPdu]) -> list[bytes]:
    """Returns the converted bytes of each PDU. Many Entity States are converted on arrays."""

    def one(pdu: RoutedPdu) -> bytes:
        is_comment_probe = pdu.is_probe and pdu.kind == COMMENT
        return pdu.data if is_comment_probe else converter.convert(pdu.data, pdu.entity_state)

    if len(pdus) < MIN_ARRAY_BATCH:
        return [one(pdu) for pdu in pdus]
    states = iter(converter.convert_states([pdu.data for pdu in pdus if pdu.kind == ENTITY_STATE]))
    return [next(states) if pdu.kind == ENTITY_STATE else one(pdu) for pdu in pdus]


class Output:
    """One endpoint that is sent to. Call `configure` before anything else."""

    def __init__(self, counters: Counters) -> None:
        self.counters = counters
        self.queue: list[RoutedPdu] = []
        # For each entity's key as it is sent here, the routes that bring the entity.
        self.owners: dict[int, tuple[Owner, ...]] = {}
        # The keys of the entities that simulators on this endpoint's own network report.
        self.local_entities: set[int] = set()
        self.loop_memory = LoopMemory()

    def configure(self, endpoint: Endpoint) -> None:
        self.endpoint, self.frame = endpoint, endpoint.convention()
        self._converter = out_of_standard(self.frame, self.counters)
        self.has_frame = self._converter is not None
        self._script = ScriptRunner.of(endpoint.script, "on_send", self.counters)

    def claim(self, key: int, owner: Owner) -> None:
        self.owners[key] = (*self.owners.get(key, ()), owner)

    def release(self, key: int, owner: Owner, deactivation: RoutedPdu | None) -> bool:
        """Ends one claim, and sends the deactivation unless someone else still has the entity.

        Returns whether it was sent. A route with a delay may already have claimed the entity
        anew. That claim does not count here, because the entity's new first state is yet to come.
        """
        owners = list(self.owners.get(key, ()))
        if owner not in owners:  # A reload has removed this output.
            return False
        owners.remove(owner)
        if owners:
            self.owners[key] = tuple(owners)
        else:
            del self.owners[key]
        is_still_here = key in self.local_entities or any(each != owner for each in owners)
        if deactivation is None or is_still_here:
            return False
        self.queue.append(deactivation)
        return True

    def in_frame(self, pdus: list[RoutedPdu]) -> list[RoutedPdu]:
        """Returns the PDUs in this endpoint's frame."""
        if self._converter is None:
            return pdus
        foreign = [pdu for pdu in pdus if pdu.raw_frame != self.frame]
        fresh = iter(converted(self._converter, foreign))
        return [
            pdu.with_data(pdu.raw if pdu.raw and pdu.raw_frame == self.frame else next(fresh))
            for pdu in pdus
        ]

    def take(self, utc_offset: float = 0.0) -> list[Datagram]:
        """Empties the queue into datagrams, and counts them. A script needs `utc_offset`."""
        if script := self._script:
            self.queue = [each for pdu in self.queue for each in script.run(pdu, utc_offset)]
        pdus, self.queue, counts = self.in_frame(self.queue), [], self.counters.counts
        # Probes go first and alone, so that they change no bundle.
        probes = [alone(pdu) for pdu in pdus if pdu.is_probe]
        traffic = [pdu for pdu in pdus if not pdu.is_probe] if probes else pdus
        datagrams = probes + pack(traffic, self.endpoint.bundle)
        counts["probes_out"] += len(probes)
        counts["pdus_out"] += count_of(traffic)
        counts["datagrams_out"] += len(datagrams)
        counts["bytes_out"] += payload_bytes(datagrams)
        return datagrams
