"""The loop probe: a Comment PDU that a gateway sends to find out whether it comes back.

Its one datum is text such as `dis-gateway loop probe v1 nonce=9f2c4e0a7b1d3358 type=1`. The type
and the Comment's originating ID are those of the PDU that raised the suspicion. docs/loops.md
says how probes are used.
"""

import re
import struct
from typing import NamedTuple

from gateway.dis import fields, layout

_SIMULATION_MANAGEMENT = 5
_TEXT_DATUM = 240_092  # "Text" among the variable record types of SISO-REF-010.
# The receiving ID, the counts of fixed and variable datums, and the datum's ID and length in bits.
_BODY = struct.Struct(">6x4I")
_TEXT_AT = fields.ID_END + _BODY.size
_TEXT = re.compile(rb"dis-gateway loop probe v1 nonce=([0-9a-f]{16}) type=(\d{1,3})\0")


class Probe(NamedTuple):
    """What a probe says: the random text that identifies it, and the type that it stands for."""

    nonce: str
    pdu_type: int


def make_probe(suspect: bytes, nonce: str) -> bytes:
    """Returns a probe with the version, exercise, timestamp and originating ID of `suspect`."""
    text = f"dis-gateway loop probe v1 nonce={nonce} type={suspect[layout.PDU_TYPE]}\0".encode()
    body = _BODY.pack(0, 1, _TEXT_DATUM, 8 * len(text)) + text + bytes(-len(text) % 8)
    probe = bytearray(suspect[: fields.ID_END].ljust(fields.ID_END, b"\0") + body)
    probe[layout.PDU_TYPE], probe[layout.FAMILY] = layout.COMMENT, _SIMULATION_MANAGEMENT
    struct.pack_into(">H2x", probe, layout.LENGTH, len(probe))
    return bytes(probe)


def read_probe(pdu: bytes) -> Probe | None:
    """Returns None for any PDU that is not a probe, or that has more in it than a probe has."""
    found = _TEXT.match(pdu, _TEXT_AT)
    if not found or pdu[layout.PDU_TYPE] != layout.COMMENT or any(pdu[found.end() :]):
        return None
    return Probe(found[1].decode(), int(found[2])) if int(found[2]) < 256 else None


def is_probe(pdu: bytes) -> bool:
    return read_probe(pdu) is not None


def _content_of(probe: bytes) -> Probe:
    content = read_probe(probe)
    assert content is not None
    return content


def nonce_of(probe: bytes) -> str:
    return _content_of(probe).nonce


def stand_in(probe: bytes) -> bytes:
    """Returns the header and ID of the PDU that a probe stands for, for filters to judge."""
    return fields.with_byte(probe[: fields.ID_END], layout.PDU_TYPE, _content_of(probe).pdu_type)
