"""Decides what a link sends next when it cannot send everything. There is no I/O or clock here.

A queue starts as first in, first out, and changes nothing, so a fast link takes a burst whole.
The link is congested once a datagram has waited `MAX_WAIT_S`, or the queue has outgrown
`MAX_QUEUED_BYTES`. From then until the queue is next empty:

- Only an entity's latest state waits, and entities take turns.
- Events and deactivations keep their order, are never replaced, and go ahead of states. While both
  wait, states still get a quarter of the bytes. An event is any PDU but a state or voice.
- An event does not overtake the first state of an entity that it names.
- Voice keeps its place among the events, and is dropped when it is too old.
"""

import itertools
from collections import Counter, OrderedDict, deque
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from gateway.endpoints.udp.messages import Kind, Message, split_messages

MAX_WAIT_S = 1.0
MAX_VOICE_AGE_S = 1.0
MAX_QUEUED_BYTES = 16 << 20
# States of one entity that do not replace each other, such as an Entity State and a later Update.
MAX_STATES_PER_ENTITY = 8
# How many entities are remembered as known to the receiver. Forgetting only hurries a state.
MAX_INTRODUCED = 1 << 17
# While both wait, events get this many bytes for each byte of states, so neither is starved.
_EVENT_WEIGHT = 3
# What Python spends on a waiting datagram, roughly.
_OVERHEAD_BYTES = 128


def _cost(payload: bytes) -> int:
    return len(payload) + _OVERHEAD_BYTES


class _InOrder(NamedTuple):
    """A message that keeps its place. `number` gives the order of events and voice together."""

    number: int
    queued_at: float
    message: Message


class _CongestedQueue:
    """The messages that wait for a congested link, sorted by what may be done with them."""

    def __init__(self, losses: Counter[str]) -> None:
        self._losses = losses
        self.count = self.size = 0
        self._numbers = itertools.count()
        self._events: deque[_InOrder] = deque()
        self._voice: deque[_InOrder] = deque()
        # The states that wait for each entity, and the order in which the entities will be served.
        self._states: dict[Hashable, list[Message]] = {}
        self._turns: OrderedDict[Hashable, None] = OrderedDict()
        # How many first states and deactivations of each entity are among the events. Its later
        # states get no turn until those have gone, or they would arrive in the wrong order.
        self._among_events: Counter[Hashable] = Counter()
        # The entities of which a state has gone, or is among the events.
        self._introduced: set[Hashable] = set()
        # The messages that are next to leave. They can no longer be replaced or overtaken.
        self._chosen: deque[Message] = deque()
        self._bytes_owed_to_states = 0

    def _remove(self, message: Message, loss: str = "") -> None:
        """Takes a message out of the totals. `loss` is the reason, if it was not sent."""
        self.count, self.size = self.count - 1, self.size - _cost(message.payload)
        if loss:
            self._losses[loss] += 1

    def put(self, message: Message, queued_at: float) -> None:
        self.count, self.size = self.count + 1, self.size + _cost(message.payload)
        if message.kind is Kind.STATE:
            self._remove_replaced_by(message)
        if self.size > MAX_QUEUED_BYTES:
            self._remove(message, "send_queue_full")
        elif message.kind is Kind.STATE:
            self._put_state(message)
        elif message.kind is Kind.VOICE:
            self._voice.append(_InOrder(next(self._numbers), queued_at, message))
        else:
            self._put_event(message, queued_at)

    def _remove_replaced_by(self, state: Message) -> None:
        waiting = self._states.get(state.entities[0], [])
        for older in [each for each in waiting if state.replaces(each)]:
            waiting.remove(older)
            self._remove(older, "state_replaced")
        if len(waiting) >= MAX_STATES_PER_ENTITY:
            # The oldest is spared, since it may be the Entity State that the Updates build on.
            self._remove(waiting.pop(1), "state_replaced")

    def _put_state(self, state: Message) -> None:
        [entity] = state.entities
        self._states.setdefault(entity, []).append(state)
        if entity not in self._among_events:
            self._turns[entity] = None

    def _take_states(self, entity: Hashable) -> list[Message]:
        if len(self._introduced) >= MAX_INTRODUCED:
            self._introduced.clear()
        self._introduced.add(entity)
        self._turns.pop(entity, None)
        return self._states.pop(entity, [])

    def _put_event(self, event: Message, queued_at: float) -> None:
        first_states = []
        for entity in event.entities:
            if entity in self._states and entity not in self._introduced:
                first_states += self._take_states(entity)
        if event.kind is Kind.DEACTIVATION:
            [entity] = event.entities
            for state in self._take_states(entity):
                self._remove(state, "state_replaced")
            self._introduced.discard(entity)
        for message in *first_states, event:
            self._events.append(_InOrder(next(self._numbers), queued_at, message))
            if message.kind is not Kind.EVENT:
                self._among_events[message.entities[0]] += 1

    def drop_old_voice(self, now: float) -> None:
        while self._voice and now - self._voice[0].queued_at > MAX_VOICE_AGE_S:
            self._remove(self._voice.popleft().message, "voice_too_old")

    def _next_event(self) -> Message:
        lane = min(filter(None, (self._events, self._voice)), key=lambda lane: lane[0].number)
        message = lane.popleft().message
        if message.kind in (Kind.STATE, Kind.DEACTIVATION):
            [entity] = message.entities
            self._among_events[entity] -= 1
            if not self._among_events[entity]:
                del self._among_events[entity]
                if entity in self._states:
                    self._turns[entity] = None
        return message

    def _choose(self) -> list[Message]:
        """The next event, or the states of the entity whose turn it is."""
        has_events = bool(self._events or self._voice)
        if not (has_events and self._turns):
            self._bytes_owed_to_states = 0
        if has_events and self._bytes_owed_to_states <= 0:
            event = self._next_event()
            self._bytes_owed_to_states += len(event.payload)
            return [event]
        states = self._take_states(next(iter(self._turns)))
        self._bytes_owed_to_states -= _EVENT_WEIGHT * sum(len(each.payload) for each in states)
        return states

    def take(self) -> bytes:
        """The next datagram: one message, or as many as may share a bundle."""
        payload, room = b"", 0
        while self.count:
            while not self._chosen:
                self._chosen.extend(self._choose())
            message = self._chosen[0]
            room = min(room, message.max_bundle_bytes) if payload else message.max_bundle_bytes
            if payload and len(payload) + len(message.payload) > room:
                break
            self._remove(self._chosen.popleft())
            payload += message.payload
            if message.ends_bundle or len(payload) >= room:
                break
        return payload


class SendQueue:
    """What waits for one destination. Without `may_replace` it stays first in, first out."""

    def __init__(self, *, may_replace: bool = True) -> None:
        self._may_replace = may_replace
        # The endpoint's `bundle`, if that is a size.
        self.bundle_bytes: int | None = None
        # What was replaced or dropped, by reason. The queue's owner collects and clears these.
        self.losses: Counter[str] = Counter()
        self._fifo: deque[tuple[bytes, float]] = deque()
        self._fifo_bytes = 0
        self._congested: _CongestedQueue | None = None

    def __len__(self) -> int:
        return len(self._fifo) if self._congested is None else self._congested.count

    @property
    def is_congested(self) -> bool:
        return self._congested is not None

    def put(self, payloads: Sequence[bytes], now: float) -> None:
        if self._fifo_bytes > MAX_QUEUED_BYTES:  # Only a queue that may not replace gets this full.
            self.losses["send_queue_full"] += len(payloads)
            return
        for payload in payloads:
            if self._congested is not None:
                for message in split_messages(payload, self.bundle_bytes):
                    self._congested.put(message, now)
            else:
                self._fifo.append((payload, now))
                self._fifo_bytes += _cost(payload)
                if self._fifo_bytes > MAX_QUEUED_BYTES:
                    self._become_congested()

    def _become_congested(self) -> None:
        if self._may_replace:
            waiting = self._fifo.copy()
            self.clear()
            self._congested = _CongestedQueue(self.losses)
            for payload, queued_at in waiting:
                self.put([payload], queued_at)

    def note_link_busy(self, now: float) -> None:
        """Tells the queue that the link takes no more for now, so that it can judge the wait."""
        if self._fifo and now - self._fifo[0][1] > MAX_WAIT_S:
            self._become_congested()
        if self._congested is not None:
            self._congested.drop_old_voice(now)

    def take(self, now: float) -> bytes | None:
        """The next datagram, or None if nothing waits."""
        if self._fifo:
            payload, _ = self._fifo.popleft()
            self._fifo_bytes -= _cost(payload)
            return payload
        if self._congested is not None:
            self._congested.drop_old_voice(now)
            if self._congested.count:
                return self._congested.take()
        self._congested = None
        return None

    def clear(self) -> None:
        self._fifo.clear()
        self._fifo_bytes, self._congested = 0, None
