"""The HTTP client with which `ctl` and `dump --gateway` reach a running gateway's monitor.

It is built on `http.client`, which knows nothing of proxy variables and follows no redirect. The
token therefore goes only to the address that the user named.
"""

import contextlib
import http.client
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import click

from gateway.cli import options
from gateway.config.values import Address
from gateway.errors import InputError, RunError
from gateway.text import encoding_of

DEFAULT_ADDRESS = Address("127.0.0.1", 8080)
TOKEN_VARIABLE = "DIS_GATEWAY_TOKEN"
TIMEOUT_S = 10.0
WRONG_SERVER_ADVICE = "it is an older release, or not a gateway's monitor"
_MAX_TOKEN_FILE_BYTES = 4096
_MAX_REPLY_BYTES = 64 << 20

Query = Mapping[str, str | Sequence[str]]

gateway_option = click.option(
    "--gateway", type=options.DESTINATION, help="The address of a running gateway's monitor."
)
token_file_option = click.option(
    "--token-file",
    type=click.Path(path_type=Path, readable=False),
    help=f"A file that holds the monitor's token. Default: the variable {TOKEN_VARIABLE}.",
)


def read_token(token_file: Path | None) -> str | None:
    """Returns the token from the file, or else from the environment. No error quotes it."""
    if token_file is None:
        place, token = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE, "").strip()
        if not token:
            return None
    else:
        # The name is not quoted either, because someone may have typed the token in its place.
        place = "--token-file"
        try:
            with token_file.open("rb") as file:
                data = file.read(_MAX_TOKEN_FILE_BYTES)
        except OSError as error:
            raise InputError(f"{place}: the file cannot be read: {error.strerror}") from None
        token = data.decode(encoding_of(data), errors="replace").strip()
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{place} must hold the token alone: ASCII characters without spaces")
    return token


class Client:
    """Makes requests of one gateway.

    A request that the gateway refuses raises InputError with the gateway's reason. A gateway that
    cannot be reached, or that fails, raises RunError.
    """

    def __init__(self, address: Address | None, token_file: Path | None) -> None:
        self.address, self._token = address or DEFAULT_ADDRESS, read_token(token_file)

    def get(self, path: str, query: Query | None = None) -> Any:
        with self.open(path, query) as response:
            return self._json_of(response)

    def post(self, path: str, body: Mapping[str, Any], timeout_s: float = TIMEOUT_S) -> Any:
        with self.open(path, body=body, timeout_s=timeout_s) as response:
            return self._json_of(response)

    @contextlib.contextmanager
    def open(
        self,
        path: str,
        query: Query | None = None,
        body: Mapping[str, Any] | None = None,
        timeout_s: float = TIMEOUT_S,
    ) -> Iterator[http.client.HTTPResponse]:
        """Yields a successful response, whose body is yet to be read. With a `body`, it POSTs.

        Wrap each read from the response in `explaining_failures`.
        """
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        target = f"{path}?{urlencode(query, doseq=True)}" if query else path
        connection = http.client.HTTPConnection(self.address.host, self.address.port, timeout_s)
        with contextlib.closing(connection):
            with self.explaining_failures():
                connection.connect()
                # The monitor refuses host names that it does not know, but never its own address.
                headers["Host"] = str(Address(*connection.sock.getpeername()[:2]))
                if body is None:
                    connection.request("GET", target, headers=headers)
                else:
                    headers["Content-Type"] = "application/json"
                    connection.request("POST", target, json.dumps(body), headers)
                response = connection.getresponse()
            with response:
                if response.status != 200:
                    raise self._refusal(response)
                yield response

    @contextlib.contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """Turns a failure of the connection into a RunError that names the gateway."""
        try:
            yield
        except ConnectionRefusedError:
            advice = "is the gateway running, and is that its `monitor.listen`?"
            raise RunError(f"nothing listens at {self.address}; {advice}") from None
        except TimeoutError:
            raise RunError(f"the gateway at {self.address} did not answer in time") from None
        except (OSError, http.client.IncompleteRead) as error:
            cause = getattr(error, "strerror", None) or "the connection was closed"
            raise RunError(f"cannot talk to the gateway at {self.address}: {cause}") from None
        except http.client.HTTPException:
            raise self.not_a_gateway() from None

    def not_a_gateway(self) -> RunError:
        return RunError(f"what answers at {self.address} is not a gateway's monitor")

    def _json_of(self, response: http.client.HTTPResponse) -> dict[str, Any]:
        with self.explaining_failures():
            data = response.read(_MAX_REPLY_BYTES)
        with contextlib.suppress(ValueError):
            if isinstance(reply := json.loads(data), dict):
                return reply
        raise self.not_a_gateway()

    def _refusal(self, response: http.client.HTTPResponse) -> InputError | RunError:
        if response.status == 401:
            problem = "does not accept this token" if self._token else "needs its token"
            advice = f"give `monitor.token` in --token-file or {TOKEN_VARIABLE}"
            return InputError(f"the gateway at {self.address} {problem}; {advice}")
        if response.status == 404:
            problem = f"what answers at {self.address} does not know this request"
            return RunError(f"{problem}; {WRONG_SERVER_ADVICE}")
        message = str(self._json_of(response).get("error", f"HTTP status {response.status}"))
        return InputError(message) if 400 <= response.status < 500 else RunError(message)
