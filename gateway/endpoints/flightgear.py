"""Turns each native FDM packet into one Entity State PDU of the configured entity."""

import time
from collections.abc import Collection
from typing import Any

from gateway.config.protocols.flightgear import FlightGearEndpoint, FlownEntity
from gateway.dis import fields
from gateway.dis.build import blank_states
from gateway.dis.datagrams import NO_ADDRESS, Datagram, PackedAddress, address_text, host_of
from gateway.endpoints.connector import Connector, Wiring
from gateway.endpoints.udp.connector import UdpConnector
from gateway.formats import fdm
from gateway.formats.flight import Flight

_MAX_LOGGED_MISTAKES = 64


def _template(entity: FlownEntity) -> bytes:
    state = blank_states(1)
    state["exercise"], state["force"], state["type"] = entity.exercise, entity.force, entity.type
    state["id"] = [entity.id >> shift & 0xFFFF for shift in (32, 16, 0)]
    state["alternative_type"], state["marking"] = entity.type, entity.marking.encode()
    return state.tobytes()


class FlightGearConnector(UdpConnector[FlightGearEndpoint]):
    """Listens to one flight simulator, and delivers its aircraft as DIS."""

    def __init__(self, wiring: Wiring[FlightGearEndpoint]) -> None:
        super().__init__(wiring)
        self._flight = Flight(_template(wiring.endpoint.entity))
        self._sender = self._sender_before = NO_ADDRESS
        # The engine would take a restarted simulator's new port for a second owner of the entity,
        # so it is always given the first port that was seen from that host.
        self._origin = NO_ADDRESS
        self._logged_mistakes: set[str] = set()
        self._has_ended = False

    def _drop(self, packet: bytes, sender: PackedAddress, reason: str, detail: str) -> None:
        """A simulator repeats its mistake in every packet, so each is logged only once."""
        counters = self.counters
        counters.counts["datagrams_in"] += 1
        counters.counts["bytes_in"] += len(packet)
        counters.counts["received"] += 1
        if detail in self._logged_mistakes:
            counters.dropped[reason] += 1
            return
        counters.drop(reason, 1, detail, address_text(sender))
        if len(self._logged_mistakes) < _MAX_LOGGED_MISTAKES:
            self._logged_mistakes.add(detail)

    def _note_sender(self, sender: PackedAddress) -> None:
        """Warns when two senders alternate. A simulator that restarts changes its port once."""
        if sender == self._sender:
            return
        if sender == self._sender_before:
            detail = f"{address_text(self._sender)} flies this entity too; give each an endpoint"
            self.counters.warn("two_simulators", 1, detail, address_text(sender))
        self._sender_before, self._sender = self._sender, sender
        if sender[:2] != self._origin[:2]:
            self._origin = sender

    def received(self, datagrams: list[Datagram]) -> list[Datagram]:
        subnets, states = self.wiring.endpoint.allow_sources, []
        above_sea_level = self.wiring.endpoint.frame.heights == "sea_level"
        for packet, arrival, sender, _ in datagrams:
            # The engine would refuse it too, but only after it had changed the flight's state.
            if subnets and not any(host_of(sender) in subnet for subnet in subnets):
                self._drop(packet, sender, "source_not_allowed", "not in allow_sources")
                continue
            if self._has_ended:
                self._drop(packet, sender, "endpoint_removed", "a reload has ended its entity")
                continue
            try:
                motion = fdm.read_motion(packet, above_sea_level)
            except fdm.BadPacket as error:
                self._drop(packet, sender, error.reason, str(error))
                continue
            self._note_sender(sender)
            states.append(Datagram(self._flight.report(motion, arrival), arrival, self._origin))
            if self._flight.corrected_spin is not None:
                detail = "the packets' angular rates disagree with their attitudes, which are used"
                self.counters.inform("rates_from_attitudes", 1, detail)
        return states

    def _deliver(self, state: bytes | None, now: float) -> None:
        if state is not None:
            self.wiring.deliver([Datagram(state, now, self._origin)])

    async def housekeeping(self) -> None:
        await super().housekeeping()
        # The silence may be the gateway's own stall, so read any waiting packets first.
        if waiting := self.read():
            self.wiring.deliver(waiting)
        now = time.monotonic()
        self._deliver(self._flight.tick(now, self.wiring.settings.entities.timeout), now)

    def status(self) -> dict[str, Any]:
        return super().status() | {"flight": self._flight.status}

    def _continues(self, other: "FlightGearConnector") -> bool:
        is_same_id = fields.key_of(self._flight.template) == fields.key_of(other._flight.template)
        return is_same_id and self.succeeds(other)

    async def stop_receiving(self, successors: Collection[Connector[Any]]) -> None:
        """Deactivates the entity, unless the next configuration has the same one."""
        await super().stop_receiving(successors)
        for successor in successors:
            if isinstance(successor, FlightGearConnector) and successor._continues(self):
                self._flight.template = successor._flight.template
                successor._flight, successor._origin = self._flight, self._origin
                return
        self._has_ended, now = True, time.monotonic()
        self._deliver(self._flight.end(now), now)


CONNECTOR = FlightGearConnector
