"""Where a link's certificates and credentials are, and how they are read.

No error quotes a secret. Nor does it quote the name of the file or variable that holds one, because
someone may have typed the secret itself there.
"""

import os
import re
import ssl
from typing import Annotated, Any, NamedTuple, NoReturn, Self

from pydantic import Field, PlainValidator, model_validator

from gateway.config.section import Mistake, Section
from gateway.errors import InputError
from gateway.text import encoding_of

_MAX_BYTES = 65_536
_JWT = re.compile(r"BEGIN NATS USER JWT-+\s+(\S+)")
_SEED = re.compile(r"^\s*(SU[A-Z2-7]{56})\s*$", re.MULTILINE)

_Text = Annotated[str, Field(min_length=1)]


class Login(NamedTuple):
    """The secrets with which to log in to a broker. It needs only some of them."""

    token: str | None = None
    user: str | None = None
    password: str | None = None
    seed: str | None = None
    jwt: str | None = None

    @classmethod
    def of(cls, user: str, password: str | None) -> Self:
        """In NATS, a user name without a password is a token."""
        return cls(token=user) if password is None else cls(user=user, password=password)

    def __repr__(self) -> str:
        return "Login(...)"


def _refuse_passphrase() -> NoReturn:
    raise InputError("tls.key has a passphrase; write it out without one, with `openssl pkey`")


class Tls(Section):
    """The certificates for a TLS connection to a NATS broker."""

    ca: _Text | None = None
    """A PEM file with the authority that signed the broker. Default: the system's."""
    cert: _Text | None = None
    """A PEM file with this site's certificate, for a broker that asks for one."""
    key: _Text | None = None
    """A PEM file with its key, unless that is in `cert`."""

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key and not self.cert:
            raise Mistake("needs `cert` as well", "key")
        return self

    def context(self) -> ssl.SSLContext:
        for key, path in self:
            if path is not None and not (os.path.isfile(path) and os.access(path, os.R_OK)):
                shown = "that" if "BEGIN" in path else os.path.abspath(path)
                raise InputError(f"tls.{key}: {shown} is not a file that can be read")
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError:
            raise InputError(f"tls.ca: {self.ca} holds no certificate in PEM format") from None
        try:
            if self.cert is not None:
                context.load_cert_chain(self.cert, self.key, _refuse_passphrase)
        except OSError as error:
            if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
                raise InputError(f"tls.key is not the key of {self.cert}") from None
            raise InputError(
                "tls.cert and tls.key must be a certificate and a key in PEM"
            ) from None
        return context


def _read(path: str) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES)
        return data.decode(encoding_of(data))
    except OSError as error:
        raise InputError(f"credentials: the file cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError("credentials: the file is not UTF-8 text") from None


class Credentials(Section):
    """Where to find a login: a .creds file's text, an NKey seed, USER:PASSWORD, or a token."""

    file: _Text | None = None
    env: _Text | None = None
    """The name of an environment variable, which may instead hold the name of a file."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.file is None) == (self.env is None):
            raise Mistake("needs either `file` or `env`")
        return self

    def _text(self) -> str:
        if self.file is not None:
            return _read(self.file)
        if not (value := os.environ.get(self.env or "")):
            raise InputError("credentials.env: the environment has no such variable")
        return _read(value) if os.path.isfile(value) else value

    def login(self) -> Login:
        text = self._text().strip()
        if seed := _SEED.search(text):
            jwt = _JWT.search(text)
            return Login(seed=seed[1], jwt=jwt[1] if jwt else None)
        if len(text.splitlines()) != 1:
            expected = "a .creds file, an NKey seed, or one line with USER:PASSWORD or a token"
            raise InputError(f"credentials: expected {expected}")
        user, colon, password = text.partition(":")
        return Login.of(user, password if colon else None)


def _file_or_section(given: Any) -> Credentials:
    return Credentials.model_validate({"file": given} if isinstance(given, str) else given)


AnyCredentials = Annotated[
    Credentials, PlainValidator(_file_or_section, json_schema_input_type=str | Credentials)
]
