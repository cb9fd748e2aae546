"""What a route asks of its emit mode."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.config.route import Emit
from gateway.config.settings import Body
from gateway.engine.bodies import Model
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import Entity, EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.segment import Segment


class EmitterSetup(NamedTuple):
    """All the settings that bear on one route's emit mode."""

    emit: Emit
    bodies: Sequence[Body]
    destinations: Sequence[Endpoint]


class Emitter(ABC):
    """An emit mode. It is told only of the entities that its route carries."""

    # Whether receivers get this mode's own account of an entity, and not its sender's reports.
    generates_states = True

    def __init__(self, counters: Counters) -> None:
        self._counters = counters

    def configure(self, setup: EmitterSetup, now: float) -> None:
        """Takes the first settings, or those of a reload that keeps the mode."""
        self._emit, self._models = setup.emit, [Model(body) for body in setup.bodies]

    def _segment_of(self, entity: Entity, since: float | None = None) -> Segment:
        """Returns the path from an entity's latest report, with derived rates if they apply."""
        return Segment.of(entity.timed_state(), self._emit.derive_rates, self._models, since)

    @abstractmethod
    def accept(self, report: RoutedPdu, entity: Entity, is_first: bool) -> RoutedPdu | None:
        """Takes an entity's latest report, which may be its deactivation.

        Returns what is sent for it now. `is_first` says that the route has not been carrying it.
        """

    @abstractmethod
    def restate(self, event: EntityEvent) -> bytes | None:
        """Takes a change that no report brings, such as a freeze. The entity may be new to it.

        Returns the state that is sent for it now.
        """

    @abstractmethod
    def end(self, event: EntityEvent) -> bytes | None:
        """Forgets an entity whose own deactivation is not sent.

        Returns the state in which the route should deactivate it, or None for silence.
        """

    @abstractmethod
    def last_sent(self, entity: Entity, now: float) -> bytes:
        """Returns the entity's state as receivers have it. It changes nothing."""

    @property
    def deadline(self) -> float:
        """When `tick` next has work to do."""
        return math.inf

    def tick(self, now: float) -> list[RoutedPdu]:
        """Returns the states that are due."""
        return []
