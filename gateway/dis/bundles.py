"""Datagrams from PDUs that were made as arrays."""

from gateway.dis.datagrams import Datagrams
from gateway.dis.pdus import Pdus


def pack_singly(pdus: Pdus) -> Datagrams:
    senders = pdus.senders.take(pdus.datagram, axis=0)
    return Datagrams(pdus.data, pdus.start, pdus.length, pdus.time, senders)
