"""An endpoint: its addresses, and the conventions of the simulators there."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gateway.config.section import Mistake, Section
from gateway.config.values import (
    AnyCase,
    Bundle,
    Byte,
    Distinct,
    Latitude,
    ListenAddress,
    Longitude,
    OneOrMore,
    SendAddress,
    SimulationAddress,
    Subnet,
    Whole,
)

Axes = Annotated[Literal["geocentric", "ned", "enu"], AnyCase]
Timestamps = Annotated[Literal["auto", "absolute", "relative", "arrival"], AnyCase]
BodyAcceleration = Annotated[Literal["total", "derivative"], AnyCase]


class Place(Section):
    lat: Latitude
    lon: Longitude
    height: Annotated[float, Field(ge=-1e5, le=5e7)] = 0.0
    """Metres above the ellipsoid."""


class Convention(NamedTuple):
    """A frame and its readings with every default filled in. Equal ones need no conversion."""

    position: str = "geocentric"
    attitude: str = "geocentric"
    vectors: str = "geocentric"
    origin: Place | None = None
    tangent_at_entity: bool = False
    flu: bool = False
    degrees: bool = False
    derivative: bool = False
    body_turn: bool = True


STANDARD = Convention()


class Frame(Section):
    position: Annotated[Literal["geocentric", "geodetic", "ned", "enu"], AnyCase] = "geocentric"
    """What x, y and z hold."""
    attitude: Axes = "geocentric"
    """The axes from which psi, theta and phi are measured."""
    vectors: Axes | None = None
    """The axes of velocity and acceleration. Default: as position, and ned for geodetic."""
    origin: Place | None = None
    tangent_at: Annotated[Literal["origin", "entity"], AnyCase] | None = None
    """Where the axes of attitude and vectors stand. Default: origin, when there is one."""
    body: Annotated[Literal["frd", "flu"], AnyCase] | None = None
    """Default: flu with attitude enu, else frd."""
    angles: Annotated[Literal["radians", "degrees"], AnyCase] = "radians"

    @model_validator(mode="after")
    def _has_origin(self) -> Self:
        needs = "needs an origin, such as origin: {lat: 36, lon: -123}"
        if self.origin is None and self.position in ("ned", "enu"):
            raise Mistake(f"'{self.position}' {needs}", "position")
        if self.origin is None and self.tangent_at == "origin":
            raise Mistake(f"'origin' {needs}", "tangent_at")
        return self

    def convention(self, body_acceleration: str = "total", body_turn: bool = True) -> Convention:
        vectors = self.vectors or ("ned" if self.position == "geodetic" else self.position)
        tangent = self.attitude != "geocentric" or vectors != "geocentric"
        at_entity = tangent and (self.tangent_at == "entity" or self.origin is None)
        uses_origin = self.position in ("ned", "enu") or (tangent and not at_entity)
        return Convention(
            self.position,
            self.attitude,
            vectors,
            self.origin if uses_origin else None,
            at_entity,
            self.body == "flu" if self.body else self.attitude == "enu",
            self.angles == "degrees",
            body_acceleration == "derivative",
            body_turn,
        )


class Sender(Section):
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
    senders: Annotated[dict[SimulationAddress, Sender], Field(max_length=256), Distinct] = {}
    """Conventions on input for single applications, keyed by site:application."""

    def convention(self, sender: int | None = None) -> Convention:
        own = Sender() if sender is None else self.senders[sender]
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
