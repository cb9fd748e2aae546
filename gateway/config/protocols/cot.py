"""`protocol: cot`: Cursor on Target events for TAK, over UDP or through a TAK server."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from gateway.config.certificates import TakTls
from gateway.config.protocols import ProtocolEndpoint
from gateway.config.section import Mistake
from gateway.config.values import Address, parse_destination
from gateway.errors import InputError

_URL = re.compile(r"(tcp|tls)://(\[[^\]]+\]|[^:/@]+)(:[0-9]+)?/?", re.IGNORECASE)
_USUAL_PORTS = {"tcp": ":8087", "tls": ":8089"}
_UDP_KEYS = ("send", "interface", "ttl", "max_bitrate")


@dataclass(frozen=True, slots=True)
class TakServer:
    """The address of a TAK server, and whether it is reached over `tcp` or `tls`."""

    scheme: str
    address: Address

    @classmethod
    def parse(cls, given: Any) -> Self:
        match = _URL.fullmatch(given.strip()) if isinstance(given, str) else None
        if match is None:
            raise ValueError("expected tls://HOST:PORT or tcp://HOST:PORT; for UDP, use `send`")
        scheme = match[1].lower()
        return cls(scheme, parse_destination(match[2] + (match[3] or _USUAL_PORTS[scheme])))

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}"


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must not hold line breaks or other control characters")
    return text


_ServerUrl = Annotated[TakServer, PlainValidator(TakServer.parse, json_schema_input_type=str)]


class CotEndpoint(ProtocolEndpoint):
    """An endpoint that sends entities to TAK clients or to a TAK server."""

    can_be_source: ClassVar[bool] = False
    shared_keys = _UDP_KEYS

    protocol: Literal["cot"] = "cot"
    server: _ServerUrl | None = None
    """A TAK server, as tls://HOST:PORT or tcp://HOST:PORT, in place of `send`."""
    tls: TakTls | None = None
    """The certificates for a tls:// server."""
    callsign_prefix: Annotated[str, Field(max_length=32), AfterValidator(_printable)] = ""
    """Put before every call sign, such as "SIM ". ATAK shows no other sign of a simulation."""
    interval: Annotated[float, Field(ge=0.1, le=600)] = 1.0
    """Seconds between one entity's events."""

    @model_validator(mode="after")
    def _has_one_transport(self) -> Self:
        for key in _UDP_KEYS if self.server else ():
            if key in self.model_fields_set:
                raise Mistake("is for UDP, and cannot be used with `server`", key)
        if self.tls is not None and (self.server is None or self.server.scheme != "tls"):
            raise Mistake("needs `server: tls://HOST:PORT`", "tls")
        return self

    @property
    def server_tls(self) -> TakTls | None:
        """The TLS settings in force, or None if the endpoint does not use TLS."""
        return (self.tls or TakTls()) if self.server and self.server.scheme == "tls" else None

    def missing_key(self, receiving: bool) -> str | None:
        # The caller puts backquotes around the answer.
        return None if self.send or self.server else "send` or `server"

    def in_words(self, receiving: bool) -> str:
        where = f"at {self.server}" if self.server else super().in_words(receiving)
        words = f"{where} as Cursor on Target, each entity every {self.interval:g} s"
        if self.callsign_prefix:
            words += f", with '{self.callsign_prefix}' before its call sign"
        else:
            words += ", with no callsign_prefix, so that in ATAK it looks real"
        return words.lstrip()

    def cautions(self) -> Iterator[str]:
        try:
            if self.tls is not None:
                self.tls.context()
        except InputError as error:
            yield str(error)


SETTINGS = CotEndpoint
