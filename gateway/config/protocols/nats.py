"""`protocol: nats`: a link to other sites, through a broker."""

import importlib.util
import ipaddress
import os
import re
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote

from pydantic import AfterValidator, Field, PlainValidator

from gateway.config.endpoint import Endpoint
from gateway.config.protocols import ProtocolEndpoint
from gateway.config.route import Circle
from gateway.config.secrets import AnyCredentials, Login, Tls
from gateway.config.values import Address, Name, OneOrMore, parse_destination
from gateway.errors import InputError

_URL = re.compile(r"(?:(nats|tls)://)?(?:(.*)@)?(\[[^\]]+\]|[^:/]+)(:[0-9]+)?/?", re.IGNORECASE)
_SUBJECT = re.compile(r"[\w-]+(\.[\w-]+)*", re.ASCII)
_DEFAULT_PORT, _MAX_SUBJECT_LENGTH = ":4222", 128


@dataclass(frozen=True, slots=True)
class Server:
    """A broker's address and login. `str` gives its URL without the login."""

    scheme: str
    address: Address
    login: Login

    @classmethod
    def parse(cls, given: Any) -> Self:
        """Errors never quote the given text, because it may hold a password."""
        match = _URL.fullmatch(given.strip()) if isinstance(given, str) else None
        try:
            if match is None or "://" in (match[2] or ""):
                raise ValueError
            address = parse_destination(match[3] + (match[4] or _DEFAULT_PORT))
        except ValueError:
            raise ValueError("expected nats://HOST:PORT or tls://HOST:PORT") from None
        user, colon, password = (match[2] or "").partition(":")
        login = Login.of(unquote(user), unquote(password) if colon else None) if user else Login()
        return cls((match[1] or "nats").lower(), address, login)

    @property
    def is_remote(self) -> bool:
        try:
            return not ipaddress.ip_address(self.address.host).is_loopback
        except ValueError:
            return self.address.host != "localhost"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}"


def require_package(name: str) -> None:
    if importlib.util.find_spec(name) is None:
        remedy = "pip install 'nats-py[nkeys]', which is the extra dis-gateway[nats]"
        raise InputError(f"the package {name} is missing: {remedy}")


def _subject(text: str) -> str:
    if len(text) > _MAX_SUBJECT_LENGTH or not _SUBJECT.fullmatch(text):
        raise ValueError(
            f"'{text}' is not a subject: use letters, digits, - and _, with dots between"
        )
    return text


_Servers = OneOrMore[Annotated[Server, PlainValidator(Server.parse, json_schema_input_type=str)]]


class NatsEndpoint(ProtocolEndpoint):
    """A link to other sites through a NATS broker."""

    shared_keys = ("timestamps",)

    protocol: Literal["nats"] = "nats"
    servers: Annotated[_Servers, Field(max_length=32)]
    """nats://HOST:PORT or tls://HOST:PORT, or a list of them to try in turn."""
    subject: Annotated[str, AfterValidator(_subject)] = "dis"
    """Sites with the same subject hear each other."""
    site: Name | None = None
    """This site's name, as others show it. Default: the host's name and the process number."""
    max_age: Annotated[float, Field(gt=0, le=60)] = 1.0
    """Seconds of delay after which entity states and voice are dropped."""
    within: Circle | None = None
    """Receive only the PDUs from this region."""
    tls: Tls | None = None
    credentials: AnyCredentials | None = None
    """The login for the broker: a file, or {env: VARIABLE}."""

    def site_name(self) -> str:
        return self.site or f"{socket.gethostname()[:64]}-{os.getpid()}"

    def tls_for(self, server: Server) -> Tls | None:
        return self.tls or (Tls() if server.scheme == "tls" else None)

    def login_for(self, server: Server) -> Login:
        return self.credentials.login() if self.credentials else server.login

    def check_this_host(self) -> None:
        """Raises InputError if a package or file that the link needs is missing on this host."""
        require_package("nats")
        if self.credentials is not None and self.credentials.login().seed is not None:
            require_package("nkeys")
        if self.tls is not None:
            self.tls.context()

    def faces(self, listener: Endpoint) -> bool:
        if not isinstance(listener, NatsEndpoint) or listener.subject != self.subject:
            return False
        return any(a.address == b.address for a in self.servers for b in listener.servers)

    def in_words(self, receiving: bool) -> str:
        servers = " or ".join(map(str, self.servers))
        is_encrypted = all(map(self.tls_for, self.servers))
        words = f"(the other sites on subject {self.subject}) through {servers}"
        words += f", {'with' if is_encrypted else 'without'} TLS"
        if receiving and (circle := self.within):
            words += f", within {circle.radius:,.10g} m of {circle.lat:.10g}, {circle.lon:.10g}"
        return words + f"; states and voice over {self.max_age:g} s late are dropped" * receiving

    def cautions(self) -> Iterator[str]:
        for server in self.servers:
            if server.is_remote and not self.tls_for(server):
                yield f"{server} is remote and has no TLS, so anyone on the way can read the link"
        try:
            self.check_this_host()
        except InputError as error:
            yield str(error)


SETTINGS = NatsEndpoint
