"""The TLS settings for a TAK server, whose users are given PKCS #12 (.p12) files or PEM files.

Python's `ssl` reads only PEM, so a .p12 file is converted with the optional package
`cryptography`. No error message here quotes a password.
"""

import os
import secrets
import ssl
import tempfile
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, SecretStr, model_validator

from gateway.config.section import Mistake, Section
from gateway.errors import InputError
from gateway.text import encoding_of

_MAX_FILE_BYTES = 1 << 20
_PEM_MARK = b"-----BEGIN "
# `ssl` loads a key only from a file. A key from a .p12 file is written to a temporary file for a
# moment, encrypted with this passphrase, which never leaves the process.
_ONE_TIME_PASSPHRASE = secrets.token_hex(32).encode()

_Text = Annotated[str, Field(min_length=1)]


def _read(path: str, key: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(_MAX_FILE_BYTES)
    except (OSError, ValueError) as error:
        # Someone may have pasted a private key in place of its file's name.
        shown = "the file" if "BEGIN" in path else os.path.abspath(path)
        cause = getattr(error, "strerror", None) or "it is not a file's name"
        raise InputError(f"tls.{key}: cannot read {shown}: {cause}") from None


class PasswordSource(Section):
    """The place where a password is kept, outside the configuration."""

    env: _Text | None = None
    """The name of an environment variable."""
    file: _Text | None = None
    """A file whose first line is the password."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.file is None) == (self.env is None):
            raise Mistake("needs either `env` or `file`")
        return self

    def read(self, key: str) -> str:
        if self.file is not None:
            data = _read(self.file, f"{key}.file")
            return next(iter(data.decode(encoding_of(data), "replace").splitlines()), "")
        if self.env is None or self.env not in os.environ:
            raise InputError(f"tls.{key}.env: the environment has no such variable")
        return os.environ[self.env]


def _text_or_source(given: Any) -> SecretStr | PasswordSource:
    return SecretStr(given) if isinstance(given, str) else PasswordSource.model_validate(given)


Password = Annotated[
    SecretStr | PasswordSource,
    PlainValidator(_text_or_source, json_schema_input_type=str | int | PasswordSource),
]


def _pem_from_pkcs12(data: bytes, key: str, password: bytes) -> tuple[bytes, bytes]:
    """Returns the certificates of a .p12 file, and its private key or nothing, as PEM text."""
    try:
        from cryptography.hazmat.primitives import serialization
        from cryptography.hazmat.primitives.serialization import pkcs12
    except ImportError:
        raise InputError(
            f"tls.{key} is not a PEM file, and reading a .p12 file needs the package cryptography:"
            " pip install cryptography, which is the extra dis-gateway[tak]"
        ) from None
    try:
        private_key, own, others = pkcs12.load_key_and_certificates(data, password or None)
    except ValueError:
        cause = "the password is wrong" if password else "it needs tls.password"
        raise InputError(
            f"tls.{key} cannot be opened: {cause}, or it is neither a .p12 nor a PEM file"
        ) from None
    pem = serialization.Encoding.PEM
    certificates = b"".join(each.public_bytes(pem) for each in (own, *others) if each is not None)
    if private_key is None:
        return certificates, b""
    key_format = serialization.PrivateFormat.PKCS8
    one_time = serialization.BestAvailableEncryption(_ONE_TIME_PASSPHRASE)
    return certificates, private_key.private_bytes(pem, key_format, one_time)


class TakTls(Section):
    """The certificates for a TAK server. Each file may be PKCS #12 (.p12) or PEM."""

    ca: _Text | None = None
    """The trust store, with the authority that signed the server. Default: the system's."""
    cert: _Text | None = None
    """The client certificate, for a server that asks for one."""
    key: _Text | None = None
    """A PEM file with the certificate's key, unless the key is in `cert`."""
    password: Password | None = None
    """Opens the .p12 files or the PEM key: {env: VARIABLE}, {file: PATH}, or the text itself."""
    ca_password: Password | None = None
    """Opens `ca`, if that has a different password."""
    server_name: _Text | None = None
    """The name in the server's certificate. Default: the host in `server`."""

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key and not self.cert:
            raise Mistake("needs `cert` as well", "key")
        return self

    def _password(self, key: str) -> bytes:
        given: SecretStr | PasswordSource | None = getattr(self, key)
        if given is None:
            return b""
        text = given.get_secret_value() if isinstance(given, SecretStr) else given.read(key)
        return text.encode(errors="surrogateescape")

    def _load_authorities(self, context: ssl.SSLContext, path: str) -> None:
        data = _read(path, "ca")
        if _PEM_MARK not in data:
            password = self._password("password" if self.ca_password is None else "ca_password")
            data, _ = _pem_from_pkcs12(data, "ca", password)
        try:
            context.load_verify_locations(cadata=data.decode("ascii", "ignore"))
        except (ssl.SSLError, ValueError):
            raise InputError(f"tls.ca: {path} holds no certificate") from None

    def _load_pem_identity(self, context: ssl.SSLContext, path: str) -> None:
        key_text = _read(self.key, "key") if self.key else _read(path, "cert")
        if b"PRIVATE KEY-----" not in key_text:
            raise InputError(f"{self.key or path} holds no private key in PEM; give one as tls.key")
        password = self._password("password")
        try:
            # With no password at all, OpenSSL would prompt for one on the terminal.
            context.load_cert_chain(path, self.key, lambda: password)
        except (ssl.SSLError, ValueError) as error:
            if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
                raise InputError(f"tls.key is not the key of {path}") from None
            if b"ENCRYPTED" not in key_text:
                raise InputError(f"tls.cert: {path} is not a usable certificate") from None
            cause = "tls.password is wrong" if password else "it needs tls.password"
            raise InputError(f"the key in {self.key or path} cannot be opened: {cause}") from None

    def _load_pkcs12_identity(self, context: ssl.SSLContext, data: bytes) -> None:
        certificates, private_key = _pem_from_pkcs12(data, "cert", self._password("password"))
        if not private_key:
            raise InputError(f"tls.cert: {self.cert} holds no private key; is it the trust store?")
        try:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "client.pem")).write_bytes(certificates + private_key)
                context.load_cert_chain(path, password=_ONE_TIME_PASSPHRASE)
        except OSError as error:
            raise InputError(f"tls.cert: {self.cert} cannot be loaded: {error}") from None

    def context(self) -> ssl.SSLContext:
        """Reads the files. Raises InputError, which names the key that is at fault."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        # A TAK trust store may hold an intermediate authority without its root.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        if self.ca is None:
            context.load_default_certs()
        else:
            self._load_authorities(context, self.ca)
        if self.cert is not None:
            if _PEM_MARK in (data := _read(self.cert, "cert")):
                self._load_pem_identity(context, self.cert)
            else:
                self._load_pkcs12_identity(context, data)
        return context
