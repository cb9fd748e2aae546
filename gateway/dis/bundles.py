"""Packs PDUs into datagrams, and knows which of them are coupled."""

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Ints, Mask, every, gather_spans, ints, some, where
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdus import Pdus


def attached(pdus: Pdus) -> Mask:
    """Which PDUs are Attribute PDUs that extend the one before them."""
    mask: Mask = pdus.kind == layout.ATTRIBUTE
    if some(mask):
        coupled = (pdus.byte(layout.STATUS) & layout.COUPLED != 0) & (pdus.byte(0) >= 7)
        mask[1:] &= coupled[:-1] & (pdus.datagram[1:] == pdus.datagram[:-1])
        mask[0] = False
    return mask


def _pack(pdus: Pdus, opens: Mask, length: Ints) -> Datagrams:
    """Each PDU that `opens` begins a datagram, and each contributes `length` bytes."""
    data, start, datagram, time = pdus.data, pdus.start, pdus.datagram, pdus.time
    if not every(opens):
        if some(~opens[1:] & (start[1:] != (start + length)[:-1])):
            data, start = gather_spans(data, start, length)
        first = where(opens)
        length = np.add.reduceat(length, first)
        start, datagram, time = start[first], datagram[first], time[first]
    return Datagrams(data, start, length, time, pdus.senders.take(datagram, axis=0))


def _pack_with_filler(pdus: Pdus, opens: Mask, last_length: Ints) -> Datagrams:
    if every(opens):
        return _pack(pdus, opens, last_length)
    return _pack(pdus, opens, np.where(np.append(opens[1:], True), last_length, pdus.span))


def pack_as_received(pdus: Pdus) -> Datagrams:
    opens = np.empty(len(pdus), np.bool_)
    opens[:1] = True
    np.not_equal(pdus.datagram[1:], pdus.datagram[:-1], out=opens[1:])
    return _pack_with_filler(pdus, opens, pdus.size)


def pack_singly(pdus: Pdus) -> Datagrams:
    return _pack_with_filler(pdus, ~attached(pdus), pdus.size)


def pack_up_to(pdus: Pdus, limit: int) -> Datagrams:
    """As few datagrams of `limit` bytes as keep the order. A larger PDU goes alone.

    A PDU whose size is no multiple of 8 closes its datagram, which is valid for receivers that
    expect filler and for those that do not.
    """
    units = pack_singly(pdus)
    ends = units.length.cumsum()
    count = len(units)
    closers = where((units.length % 8 != 0) | _has_trailing_bytes(pdus))
    next_closer = np.append(closers, count - 1)[closers.searchsorted(np.arange(count))]
    fitting = ends.searchsorted(ends - units.length + limit, side="right")
    following = np.clip(fitting, np.arange(count) + 1, next_closer + 1).tolist()
    firsts, at = [], 0
    while at < count:
        firsts.append(at)
        at = following[at]
    first = ints(firsts)
    units = units.compact()
    length = np.add.reduceat(units.length, first)
    return Datagrams(units.data, units.start[first], length, units.time[first], units.sender[first])


def _has_trailing_bytes(pdus: Pdus) -> Mask:
    """For each datagram of `pack_singly`. Whatever followed such bytes could not be found."""
    last = np.append(~attached(pdus)[1:], True)
    mask: Mask = (pdus.size != pdus.length)[last]
    return mask
