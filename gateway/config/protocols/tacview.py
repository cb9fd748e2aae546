"""`protocol: tacview`: a server of Tacview's real-time telemetry."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gateway.config.protocols import ProtocolEndpoint
from gateway.config.values import ListenAddress, OneOrMore, Subnet, Whole


class TacviewEndpoint(ProtocolEndpoint):
    """An endpoint that serves the entities to Tacview clients."""

    can_be_source: ClassVar[bool] = False

    protocol: Literal["tacview"] = "tacview"
    listen: ListenAddress | None = None
    """HOST:PORT to which clients connect, over TCP. Tacview's usual port is 42674."""
    allow_sources: OneOrMore[Subnet] = ()
    """Subnets that may connect. Default: any."""
    max_clients: Annotated[Whole, Field(ge=1, le=256)] = 16
    """Clients that may watch at once."""

    def missing_key(self, receiving: bool) -> str | None:
        return None if self.listen else "listen"

    def in_words(self, receiving: bool) -> str:
        at = f" at {self.listen}" if self.listen else ""
        among = f" in {', '.join(map(str, self.allow_sources))}" if self.allow_sources else ""
        return f"as Tacview telemetry, served{at} to clients{among}, {self.max_clients} at most"


SETTINGS = TacviewEndpoint
