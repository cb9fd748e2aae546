"""Extracts the UDP datagrams that hold DIS from captured frames.

Plain UDP in IPv4 is the common case, and is found for a whole batch at once with arrays. IPv6,
fragments and tunnels go through `layers`, one packet at a time.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gateway.capture.read import layers
from gateway.capture.read.duplicates import COOKED_LINKS, DuplicateDetector
from gateway.capture.read.pcap import Frames
from gateway.dis import layout
from gateway.dis.buffers import Bytes, Ints, Mask, ints, some, where
from gateway.dis.datagrams import IPV4_MAPPED, Datagrams, concatenate
from gateway.text import count_of

ETHERNET, DIS_PORT = 1, 3000
IPV4, IPV6, UDP = layers.IPV4, layers.IPV6, layers.UDP
# For each link type: the length of its header, and the offset of its EtherType if it has one.
_LINKS: dict[int, tuple[int, int | None]] = {
    ETHERNET: (14, 12),
    113: (16, 14),  # Linux cooked.
    276: (20, 0),  # Linux cooked, version 2.
    **dict.fromkeys((0, 108), (4, None)),  # BSD loopback.
    **dict.fromkeys((12, 14, 101, 228, 229), (0, None)),  # Raw IP.
}
_LAST_FAMILY = 13
# When a capture holds no DIS, the warning describes up to this many of its packets.
_MAX_SURVEYED = 20_000


def _read_uint(data: Bytes, at: Ints, size: int) -> Ints:
    """Reads a big-endian integer at each offset. Bytes past the end repeat the last byte."""
    value: Ints = data.take(at, mode="clip").astype(np.int64)
    for offset in range(1, size):
        value = value << 8 | data.take(at + offset, mode="clip")
    return value


def looks_like_dis(batch: Datagrams) -> Mask:
    """Marks the datagrams that begin with a plausible PDU.

    The test is strict, so that other protocols almost never pass. Some real PDUs fail it, which is
    harmless because one match is enough to mark a port as DIS.
    """
    data, start, size = batch.data, batch.start, batch.length
    version, kind, family = (
        _read_uint(data, start + at, 1) for at in (0, layout.PDU_TYPE, layout.FAMILY)
    )
    length, records = _read_uint(data, start + layout.LENGTH, 2), _read_uint(data, start + 19, 1)
    header = (version >= layout.OLDEST_VERSION) & (version <= layout.NEWEST_VERSION) & (size >= 12)
    standard = (kind >= 1) & (kind <= layout.ATTRIBUTE) & (family <= _LAST_FAMILY)
    fits = (length >= layout.HEADER_BYTES) & (length <= size)
    ends = [start + length, start + length + -length % 8]
    bundled = np.any(
        [_read_uint(data, end, 2) == _read_uint(data, start, 2) for end in ends], axis=0
    )
    whole_state = (kind == layout.ENTITY_STATE) & (size == layout.STATE_BYTES + 16 * records)
    unsized = (length == 0) & (family > 0) & (size % 4 == 0) & (kind != layout.ENTITY_STATE)
    plausible = whole_state | unsized | (fits & (bundled | (size - length < 16)))
    mask: Mask = header & ((length == size) | (standard & plausible))
    return mask


def _whole_pdus(payload: bytes) -> int:
    """Returns how many bytes at the start of a truncated datagram are whole PDUs."""
    at = 0
    while True:
        length = int.from_bytes(payload[at + layout.LENGTH : at + layout.LENGTH + 2])
        if length < layout.HEADER_BYTES or at + length > len(payload):
            return at
        at += length


def _network_layers(frames: Frames) -> tuple[Ints, Ints]:
    """Returns where each frame's link header ends, and the next EtherType (0 if unknown)."""
    starts, kinds = frames.start.copy(), np.zeros_like(frames.start)
    for link in _LINKS.keys() & np.unique(frames.link).tolist():
        rows, (size, type_at) = where(frames.link == link), _LINKS[link]
        at, kind = frames.start[rows] + size, np.full(len(rows), layers.IPV4)
        if type_at is not None:
            kind = _read_uint(frames.data, frames.start[rows] + type_at, 2)
        while some(tagged := np.isin(kind, layers.VLAN_TAGS) & (at < frames.start[rows] + 32)):
            kind[tagged] = _read_uint(frames.data, at[tagged] + 2, 2)
            at += 4 * tagged
        starts[rows], kinds[rows] = at, kind
    return starts, kinds


class DatagramExtractor:
    """Finds the DIS datagrams in one capture, batch by batch, and reports what it leaves out.

    Without a `port`, it learns which ports carry DIS. From then on it keeps everything that is sent
    to such a port, so that malformed PDUs reach the engine and are counted.
    """

    def __init__(self, port: int | None, warn: Callable[[str], None]) -> None:
        self._port, self._warn = port, warn
        self._parser, self._duplicates = layers.PacketParser(), DuplicateDetector()
        self._carries_dis = np.arange(65536) == DIS_PORT
        self._survey, self._survey_parser = Counter[str](), layers.PacketParser()
        self.other_packets = self.cut_datagrams = self._kept = 0

    def _udp(self, frames: Frames) -> tuple[Datagrams, Ints]:
        """Returns the UDP datagrams with their lengths on the wire, and their captured lengths."""
        data, end, (ip, kind) = frames.data, frames.start + frames.length, _network_layers(frames)
        is_ipv4 = (kind == layers.IPV4) & (_read_uint(data, ip, 1) == 0x45)
        protocol = _read_uint(data, ip + 9, 1)
        may_hold_udp = np.isin(kind, layers.CARRIERS) & (ip + 28 <= end)
        may_hold_udp &= ~is_ipv4 | np.isin(protocol, layers.CARRYING_PROTOCOLS)
        self.other_packets += len(ip) - int(np.count_nonzero(may_hold_udp))
        for row in where(may_hold_udp & np.isin(frames.link, COOKED_LINKS)).tolist():
            header, packet = data[frames.start[row] : ip[row]], data[ip[row] : end[row]]
            may_hold_udp[row] = not self._duplicates.is_duplicate(
                frames.link[row], header.tobytes(), packet.tobytes(), frames.time[row]
            )
        plain = may_hold_udp & is_ipv4 & (protocol == layers.UDP)
        plain &= _read_uint(data, ip + 6, 2) & 0x3FFF == 0
        plain &= ~np.isin(_read_uint(data, ip + 22, 2), layers.TUNNEL_PORTS)
        rows, at = where(plain), ip[plain]
        addresses = np.zeros((2, len(rows), 3), np.int64)
        for side in (0, 1):
            addresses[side, :, 1] = _read_uint(data, at + 12 + 4 * side, 4) | IPV4_MAPPED
            addresses[side, :, 2] = _read_uint(data, at + 20 + 2 * side, 2)
        room = end[rows] - at - 28
        length = np.clip(
            _read_uint(data, at + 24, 2) - 8, 0, np.maximum(_read_uint(data, at + 2, 2) - 28, room)
        )
        batch = Datagrams(data, at + 28, length, frames.time[rows], addresses[0], addresses[1])
        batch.endpoint = None if frames.endpoint is None else frames.endpoint[rows]
        captured, found = np.minimum(length, room), {}
        for row in where(may_hold_udp & ~plain).tolist():
            packet = data[ip[row] : end[row]]
            inside = self._parser.parse(int(kind[row]), packet.tobytes(), frames.time[row])
            if isinstance(inside, layers.Udp):
                found[row] = inside
            self.other_packets += isinstance(inside, str)
        if not found:
            return batch, captured
        payloads, sizes, senders, receivers = zip(*found.values(), strict=True)
        slow = Datagrams.of(payloads, frames.time[list(found)], senders, receivers)
        slow.endpoint = None if frames.endpoint is None else frames.endpoint[list(found)]
        order = np.concatenate([rows, ints(list(found))]).argsort()
        whole = concatenate([batch, replace(slow, length=ints(sizes))])
        return whole.take(order), np.concatenate([captured, slow.length])[order]

    def _wanted(self, batch: Datagrams) -> Mask:
        assert batch.receiver is not None
        source, target = batch.sender[:, 2], batch.receiver[:, 2]
        wanted: Mask = (source == self._port) | (target == self._port)
        if self._port is None:
            if some(unknown_port := ~self._carries_dis[target]):
                self._carries_dis[
                    target[unknown_port][looks_like_dis(batch.take(unknown_port))]
                ] = True
            wanted = self._carries_dis[target]
        return wanted

    def _without_cut_pdus(self, batch: Datagrams, captured: Ints) -> Datagrams:
        """Removes PDUs that the snap length truncated, so that their senders are not blamed."""
        if not some(is_cut := captured < batch.length):
            return batch
        if not self.cut_datagrams:
            self._warn(
                f"the capture cut packets short: its snap length left {captured[is_cut][0]} of a"
                f" datagram's {batch.length[is_cut][0]:,} bytes. The senders are not at fault."
                " Capture whole packets, as with tcpdump -s 0"
            )
        self.cut_datagrams += int(np.count_nonzero(is_cut))
        batch = replace(batch, length=captured)
        batch.length[is_cut] = list(map(_whole_pdus, batch.take(is_cut).payloads()))
        return batch.take(~is_cut | (batch.length > 0))

    def _add_to_survey(self, frames: Frames) -> None:
        """Counts packets by protocol, for the warning about a capture without DIS."""
        starts, kinds = _network_layers(frames)
        for row in range(min(len(starts), _MAX_SURVEYED - self._survey.total())):
            packet = frames.data[starts[row] : frames.start[row] + frames.length[row]].tobytes()
            inside = self._survey_parser.parse(int(kinds[row]), packet, frames.time[row])
            if isinstance(inside, layers.Udp):
                inside = f"UDP to port {inside.receiver[2]}"
            elif frames.link[row] not in _LINKS:
                inside = f"link type {frames.link[row]}"
            self._survey[inside or "IP fragment"] += 1

    def datagrams(self, frames: Frames) -> Datagrams:
        for link in set(np.unique(frames.link).tolist()) - _LINKS.keys():
            self._warn(f"packets of link type {link} cannot be read, and were skipped")
        batch, captured = self._udp(frames)
        wanted = self._wanted(batch)
        self.other_packets += len(batch) - int(np.count_nonzero(wanted))
        self._kept += int(np.count_nonzero(wanted))
        if not self._kept:
            self._add_to_survey(frames)
        return self._without_cut_pdus(batch.take(wanted), captured[wanted])

    def finish(self) -> None:
        """Warns about everything that was left out. Call it after the last batch."""
        if incomplete := self._parser.fragments.incomplete:
            self._warn(f"{count_of(incomplete, 'fragmented packet')} never came whole")
        if copies := self._duplicates.count:
            self._warn(
                f"left out {count_of(copies, 'copy', 'copies')} of packets that were captured on"
                " more than one interface"
            )
        if self.cut_datagrams:
            self._warn(f"the capture cut {count_of(self.cut_datagrams, 'datagram')} in all")
        if not self._kept:
            on_port = f" on port {self._port}" if self._port else ""
            self._warn(f"holds no DIS{on_port}. {self._contents()}")

    def _contents(self) -> str:
        if not (total := self._survey.total()):
            return "It has no packets"
        parts = [f"{count:,} {what}" for what, count in self._survey.most_common(6)]
        parts += ["and others"] * (len(self._survey) > 6)
        first = "first " * (total == _MAX_SURVEYED)
        advice = "; --port N reads a port as DIS" * any("UDP" in part for part in parts)
        return f"Its {first}{count_of(total, 'packet')}: {', '.join(parts)}{advice}"
