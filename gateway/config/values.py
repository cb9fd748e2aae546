"""The kinds of value that the configuration holds, each parsed from the text as it was typed."""

import ipaddress
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema, WrapValidator

from gateway.dis import identifiers, layout
from gateway.dis.identifiers import Pattern
from gateway.dis.pdu_types import NUMBER_OF_NAME
from gateway.dis.view.values import packed_marking
from gateway.text import suggestion

T = TypeVar("T")
Network = ipaddress.IPv4Network | ipaddress.IPv6Network
_HOST_NAME = re.compile(r"(?=.*[a-z])[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Address:
    """A host name or an IP address, with a port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"(?:\[(.+)\]|([^:\[\]]+)):([0-9]{1,9})", text.strip())
        if not match:
            raise ValueError(f"'{text}' is not HOST:PORT, such as 127.0.0.1:3000 or [::1]:3000")
        host, port = match[1] or match[2], int(match[3])
        if port > 65535:
            raise ValueError(f"the port in '{text}' is above 65535")
        try:
            return cls(str(ipaddress.ip_address(host)), port)
        except ValueError:
            if match[1] or not _HOST_NAME.fullmatch(host):
                raise ValueError(f"'{host}' is neither an IP address nor a host name") from None
            return cls(host.lower(), port)

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def parse_destination(text: str) -> Address:
    address = Address.parse(text)
    if address.port == 0 or address.is_wildcard:
        raise ValueError(f"nothing can be sent to {address}: name a host and a port")
    return address


def _from_text(parse: Callable[[str], Any]) -> PlainValidator:
    def validate(value: Any) -> Any:
        if isinstance(value, Address | Pattern | SenderPattern):
            return value
        if not isinstance(value, str | int):
            raise ValueError("expected a single value; put it in quotes if it has [, ] or {")
        return parse(str(value))

    return PlainValidator(validate, json_schema_input_type=str | int)


def _named_number(what: str, names: dict[str, int]) -> Callable[[str], int]:
    squeezed = {name.replace("_", ""): number for name, number in names.items()}

    def parse(text: str) -> int:
        if re.fullmatch(r"[0-9]{1,3}", text) and int(text) < 256:
            return int(text)
        number = squeezed.get(re.sub(r"[\s_/-]", "", text.lower()))
        if number is None:
            raise ValueError(f"'{text}' is not a {what} or 0 to 255; {suggestion(text, names)}")
        return number

    return parse


def _simulation_address(text: str) -> int:
    packed = identifiers.parse_exact(text, identifiers.ADDRESS_FIELDS)
    if layout.ALL_IDS in (packed >> 16, packed & 0xFFFF):
        raise ValueError(f"65535 in '{text}' means 'all' in DIS and names no application")
    return packed


def _entity_id(text: str) -> int:
    packed = identifiers.parse_exact(text, identifiers.ID_FIELDS)
    if packed == 0:
        raise ValueError("0:0:0 means 'no entity' in DIS")
    if layout.ALL_IDS in (packed >> 32, packed >> 16 & 0xFFFF, packed & 0xFFFF):
        raise ValueError(f"65535 in '{text}' means 'all' in DIS and names no entity")
    return packed


def _marking(text: str) -> str:
    packed_marking(text, layout.CAPABILITIES - layout.MARKING_SET)
    return text


@dataclass(frozen=True, slots=True)
class SenderPattern:
    """The senders in a subnet, or at one address, on any port or on one."""

    network: Network
    port: int | None
    text: str

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        with_port = re.fullmatch(r"\[(.+)\]:([0-9]{1,5})|([0-9.]+):([0-9]{1,5})", text)
        host, port = filter(None, with_port.groups()) if with_port else (text, None)
        try:
            network = ipaddress.ip_network(host, strict=False)
        except ValueError:
            raise ValueError(f"'{text}' is not an IP address, ADDRESS:PORT or a subnet") from None
        if port is not None and int(port) > 65535:
            raise ValueError(f"the port in '{text}' must be a number from 0 to 65535")
        return cls(network, None if port is None else int(port), text)

    def __str__(self) -> str:
        return self.text


def _bundle(text: str) -> str | int:
    word = text.strip().lower()
    if word in ("keep", "off"):
        return word
    if not re.fullmatch(r"[0-9]{1,9}", word) or not 64 <= int(word) <= 8192:
        raise ValueError(f"'{text}' is not keep, off, or a size from 64 to 8192 bytes")
    return int(word)


def _whole(value: Any) -> Any:
    """Lets 1e3 stand for 1000."""
    if isinstance(value, str) and re.fullmatch(r"[0-9.]+[eE]\+?[0-9]{1,2}", value):
        return float(value)
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _as_full_list(value: Any) -> Any:
    """Refuses an empty list, which a reader could take for either "any" or "none"."""
    if not _as_list(value):
        raise ValueError("needs at least one value; if the key is optional, you can leave it out")
    return _as_list(value)


def _no_two_alike(given: Any, handler: Callable[[Any], Any]) -> Any:
    """Refuses two keys that differ as text but mean the same, as 1:1 and 01:1 do."""
    parsed = handler(given)
    seen: dict[Any, str] = {}
    for key, value in given.items() if len(parsed) < len(given) else ():
        (meaning,) = handler({key: value})
        if seen.setdefault(meaning, key) != key:
            raise ValueError(f"'{seen[meaning]}' and '{key}' are the same")
    return parsed


class _OneOrMoreSchema:
    """Makes the JSON Schema of a list accept a single item too."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        many = handler(schema)
        return {"anyOf": [many["items"], many]}


AnyNumber = Annotated[tuple[T, ...], BeforeValidator(_as_list), _OneOrMoreSchema()]
OneOrMore = Annotated[tuple[T, ...], BeforeValidator(_as_full_list), _OneOrMoreSchema()]
Distinct = WrapValidator(_no_two_alike)
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Whole = Annotated[int, BeforeValidator(_whole)]
Byte = Annotated[int, Field(ge=0, le=255)]
Positive = Annotated[float, Field(gt=0)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Name = Annotated[str, Field(pattern=r"^\w[\w .>,+#-]{0,79}$")]

ListenAddress = Annotated[Address, _from_text(Address.parse)]
SendAddress = Annotated[Address, _from_text(parse_destination)]
Subnet = Annotated[Network, _from_text(lambda text: ipaddress.ip_network(text.strip(), False))]
Sender = Annotated[SenderPattern, _from_text(SenderPattern.parse)]
IdPattern = Annotated[Pattern, _from_text(lambda text: Pattern.parse(text, identifiers.ID_FIELDS))]
TypePattern = Annotated[
    Pattern, _from_text(lambda text: Pattern.parse(text, identifiers.TYPE_FIELDS))
]
SimulationAddress = Annotated[int, _from_text(_simulation_address)]
EntityId = Annotated[int, _from_text(_entity_id)]
Marking = Annotated[str, _from_text(_marking)]
PduTypeNumber = Annotated[int, _from_text(_named_number("PDU type", NUMBER_OF_NAME))]
ForceNumber = Annotated[
    int, _from_text(_named_number("force", {name: n for n, name in enumerate(layout.FORCES)}))
]
Bundle = Annotated[
    str | int,
    _from_text(_bundle),
    WithJsonSchema(
        {"anyOf": [{"enum": ["keep", "off", False]}, {"type": "integer", "minimum": 64}]}
    ),
]
