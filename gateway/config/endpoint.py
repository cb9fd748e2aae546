"""An endpoint: its addresses, and the conventions of the simulators there."""

from typing import Annotated, Literal

from pydantic import Field

from gateway.config.frame import Convention, Frame
from gateway.config.section import Section
from gateway.config.values import (
    AnyCase,
    Bundle,
    Byte,
    Distinct,
    ListenAddress,
    OneOrMore,
    SendAddress,
    SimulationAddress,
    Subnet,
    Whole,
)

Timestamps = Annotated[Literal["auto", "absolute", "relative", "arrival"], AnyCase]
BodyAcceleration = Annotated[Literal["total", "derivative"], AnyCase]


class SenderOverrides(Section):
    """What differs for one site:application. A key left out follows the endpoint."""

    frame: Frame | None = None
    timestamps: Timestamps | None = None
    body_acceleration: BodyAcceleration | None = None
    body_turn: bool | None = None


class Endpoint(Section):
    listen: ListenAddress | None = None
    """HOST:PORT: unicast, wildcard, broadcast or a multicast group."""
    send: OneOrMore[SendAddress] = ()
    """HOST:PORT, or a list: unicast, broadcast or multicast."""
    interface: str | None = None
    """A network interface, by name or by address."""
    ttl: Byte | None = None
    """Default: 1 for multicast, and the system's otherwise."""
    allow_sources: OneOrMore[Subnet] = ()
    """Subnets that may send. Default: any."""
    receive_buffer: Annotated[Whole, Field(ge=4096, le=1 << 29)] = 8 << 20
    """Bytes of socket buffer to ask for."""
    bundle: Bundle = "keep"
    """keep, off, or the largest datagram in bytes."""
    frame: Frame = Frame()
    timestamps: Timestamps = "auto"
    body_acceleration: BodyAcceleration = "total"
    """What the acceleration field holds under algorithms 8 and 9."""
    body_turn: bool = True
    """Whether angular velocity bends the path under algorithms 6 and 9."""
    senders: Annotated[
        dict[SimulationAddress, SenderOverrides], Field(max_length=256), Distinct
    ] = {}
    """Conventions on input for single applications, keyed by site:application."""

    def convention(self, sender: int | None = None) -> Convention:
        own = SenderOverrides() if sender is None else self.senders[sender]
        return (own.frame or self.frame).convention(
            own.body_acceleration or self.body_acceleration,
            self.body_turn if own.body_turn is None else own.body_turn,
        )

    def faces(self, listener: "Endpoint") -> bool:
        """Whether what is sent here goes to the network on which `listener` listens."""
        heard = listener.listen
        if heard is None or self.interface != listener.interface:
            return False
        return any(to == heard or (heard.is_wildcard and to.port == heard.port) for to in self.send)
