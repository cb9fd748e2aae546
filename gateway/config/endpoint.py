"""An endpoint: its addresses, and the conventions of the simulators there.

This is DIS over UDP. The other protocols, in `protocols`, derive from it.
"""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field, WithJsonSchema

from gateway.config.frame import Convention, Frame, frame_cautions
from gateway.config.script import ScriptFile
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
from gateway.dis.identifiers import address_id_text

Timestamps = Annotated[Literal["auto", "absolute", "relative", "arrival"], AnyCase]
BodyAcceleration = Annotated[Literal["total", "derivative"], AnyCase]


class SenderOverrides(Section):
    """What differs for one site:application. A key left out follows the endpoint."""

    frame: Frame | None = None
    timestamps: Timestamps | None = None
    body_acceleration: BodyAcceleration | None = None
    body_turn: bool | None = None


class Endpoint(Section):
    """A network or a simulator that the gateway receives from, sends to, or both."""

    can_be_source: ClassVar[bool] = True
    can_be_destination: ClassVar[bool] = True

    protocol: Annotated[str, WithJsonSchema({"const": "dis"})] = "dis"
    listen: ListenAddress | None = None
    """HOST:PORT: unicast, wildcard, broadcast or a multicast group."""
    send: OneOrMore[SendAddress] = ()
    """HOST:PORT, or a list: unicast, broadcast or multicast."""
    interface: str | None = None
    """A network interface, by name or by address."""
    source_port: Annotated[Whole, Field(ge=1, le=65535)] | None = None
    """The port to send from; if it is the listen port, from that socket. Default: any free one."""
    ttl: Byte | None = None
    """Default: 1 for multicast, and the system's otherwise."""
    allow_sources: OneOrMore[Subnet] = ()
    """Subnets that may send. Default: any."""
    receive_buffer: Annotated[Whole, Field(ge=4096, le=1 << 29)] = 8 << 20
    """Bytes of socket buffer to ask for."""
    bundle: Bundle = "keep"
    """keep, off, or the largest datagram in bytes."""
    max_bitrate: Annotated[float, Field(ge=1000, le=1e11)] | None = None
    """The most to send to each address, in bit/s with IP and UDP headers. Default: no limit."""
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
    script: ScriptFile | None = None
    """A Python file that defines on_receive(pdu), on_send(pdu) or both."""

    def convention(self, sender: int | None = None) -> Convention:
        own = SenderOverrides() if sender is None else self.senders[sender]
        return (own.frame or self.frame).convention(
            own.body_acceleration or self.body_acceleration,
            self.body_turn if own.body_turn is None else own.body_turn,
        )

    @property
    def can_loop(self) -> bool:
        """Whether what is sent here could come back. It cannot from a viewer, for example."""
        return self.can_be_source and self.can_be_destination

    def faces(self, listener: "Endpoint") -> bool:
        """Whether what is sent here goes to the network on which `listener` listens."""
        heard = listener.listen
        if (
            heard is None
            or listener.protocol != self.protocol
            or self.interface != listener.interface
        ):
            return False
        return any(to == heard or (heard.is_wildcard and to.port == heard.port) for to in self.send)

    def cannot_share_port_with(self, listener: "Endpoint") -> bool:
        """Whether `source_port` is a port on which `listener` listens with other socket options.

        Replies come to the listener's socket, so that socket has to do the sending too.
        """
        heard = listener.listen
        if heard is None or heard.port != self.source_port or not heard.is_wildcard:
            return False
        if self.interface != listener.interface:
            return None in (self.interface, listener.interface)
        return self.ttl != listener.ttl

    def missing_key(self, receiving: bool) -> str | None:
        """Returns the key that `run` needs for that direction, or None if it has been given."""
        key = "listen" if receiving else "send"
        return None if getattr(self, key) else key

    def in_words(self, receiving: bool) -> str:
        """Returns the words that `check` prints after "receives from NAME" or "sends to NAME"."""
        addresses = [self.listen] if receiving and self.listen else () if receiving else self.send
        return f"at {', '.join(map(str, addresses))}" if addresses else ""

    def cautions(self) -> Iterator[str]:
        """Yields a warning for each setting that is valid but looks like a mistake."""
        yield from frame_cautions(self.frame)
        for sender, own in self.senders.items():
            for caution in frame_cautions(own.frame) if own.frame else ():
                yield f"sender {address_id_text(sender)}: {caution}"
