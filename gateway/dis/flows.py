"""A sender's address that also knows where its datagram was sent, for recordings."""

from collections.abc import Iterable

from gateway.dis.datagrams import NO_ADDRESS, Datagram, Datagrams, PackedAddress


class Flow(tuple[int, int, int]):
    """Equal to the sender's plain address, so only those who want `receiver` need know of it."""

    receiver: PackedAddress = NO_ADDRESS


def flow(sender: PackedAddress, receiver: PackedAddress) -> Flow:
    made = Flow(sender)
    made.receiver = receiver
    return made


def receiver_of(sender: PackedAddress) -> PackedAddress:
    return sender.receiver if isinstance(sender, Flow) else NO_ADDRESS


def as_arrays(datagrams: Iterable[Datagram], utc_offset: float) -> Datagrams:
    """At least one datagram, with its receiver, and timed since 1970."""
    payloads, times, senders = zip(*datagrams, strict=True)
    batch = Datagrams.of(payloads, times, senders, list(map(receiver_of, senders)))
    return batch.at_times(batch.time + utc_offset)
