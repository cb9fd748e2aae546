"""The endpoints of a recording, and the frames that are stored with them.

Each endpoint is a pcapng interface. Its frame is in the interface's comments, as JSON with the keys
of the configuration. There is one comment for the endpoint, and one for each of its `senders`:

    dis-gateway frame: {"frame": {"position": "ned", "origin": {"lat": 36.0, "lon": -123.0}}}
    dis-gateway frame: {"senders": {"1:7": {"frame": {"angles": "degrees"}}}}

When a reload changes a frame, the file gains another interface with the same name.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from gateway.config.endpoint import Endpoint
from gateway.config.frame import STANDARD, Convention
from gateway.dis.identifiers import address_id_text
from gateway.text import printable

MAX_STORED_FRAMES, MAX_NAME_CHARACTERS = 20_000, 200
_PREFIX = b"dis-gateway frame: "
_FRAME_KEYS = {"frame", "body_acceleration", "body_turn"}


@dataclass(frozen=True, eq=False)
class RecordedEndpoint:
    """The endpoint, or network interface, at which some of a recording's datagrams arrived."""

    name: str
    comments: tuple[bytes, ...] = ()  # Its frames, as they are stored.
    # What the comments say. It is None if there are none, or if they cannot be read.
    settings: Endpoint | None = None

    def convention(self, application: int) -> Convention:
        """Returns the frame of one application's PDUs."""
        if self.settings is None:
            return STANDARD
        is_listed = application in self.settings.senders
        return self.settings.convention(application if is_listed else None)


def conventions_of(endpoint: Endpoint) -> dict[int | None, Convention]:
    """Returns the frames that are not standard DIS, by application. None is all the others."""
    every = {sender: endpoint.convention(sender) for sender in (None, *endpoint.senders)}
    return {sender: own for sender, own in every.items() if {own, every[None]} != {STANDARD}}


def recorded_endpoint(name: str, endpoint: Endpoint) -> RecordedEndpoint:
    """Returns what a recording must store about a configured endpoint."""
    if endpoint.protocol != "dis":  # Its connector delivers standard DIS.
        endpoint = Endpoint()
    parts = [endpoint.model_dump(include=_FRAME_KEYS, exclude_defaults=True)]
    for application, own in endpoint.senders.items():
        overrides = own.model_dump(include=_FRAME_KEYS, exclude_defaults=True)
        parts.append({"senders": {address_id_text(application): overrides}})
    comments = tuple(_PREFIX + json.dumps(part).encode() for part in parts)
    return RecordedEndpoint(name, comments, endpoint)


def _settings_in(comments: Sequence[bytes]) -> Endpoint:
    """Checks stored frames as strictly as a configuration's. Raises ValueError if they are bad."""
    keys: dict[str, Any] = {}
    senders: dict[str, Any] = {}
    for comment in comments:
        try:
            part = json.loads(comment.removeprefix(_PREFIX))
        except (ValueError, RecursionError):
            raise ValueError("it is not JSON") from None
        if not isinstance(part, dict) or not isinstance(part.get("senders", {}), dict):
            raise ValueError("it is not a JSON object of settings")
        senders |= part.pop("senders", {})
        keys |= part
    if unknown := keys.keys() - _FRAME_KEYS:
        raise ValueError(f"{min(unknown)} is not a setting of a frame")
    try:
        return Endpoint.model_validate(keys | {"senders": senders})
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


class RecordedEndpoints:
    """The distinct endpoints that have been read so far from one recording."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._known: dict[tuple[str, tuple[bytes, ...]], RecordedEndpoint] = {}
        self._frame_count = 0

    def all(self) -> list[RecordedEndpoint]:
        return list(self._known.values())

    def has(self, name: str) -> bool:
        return any(each.name == name for each in self._known.values())

    def add(self, name: str, comments: Sequence[bytes]) -> RecordedEndpoint | None:
        """Returns the endpoint for a pcapng interface, or None if there are too many."""
        name = name[:MAX_NAME_CHARACTERS]
        frames = tuple(comment for comment in comments if comment.startswith(_PREFIX))
        if (name, frames) in self._known:
            return self._known[name, frames]
        self._frame_count += len(frames) or 1
        if self._frame_count > MAX_STORED_FRAMES:
            self._warn(
                f"only {MAX_STORED_FRAMES:,} frames are read; the rest are taken as standard"
            )
            return None
        try:
            endpoint = RecordedEndpoint(name, frames, _settings_in(frames) if frames else None)
        except ValueError as error:
            endpoint = RecordedEndpoint(name)
            self._warn(
                f"the frame that is stored for '{printable(name)}' cannot be read"
                f" ({printable(str(error)[:200])}), so its traffic is taken as standard DIS"
            )
        self._known[name, frames] = endpoint
        return endpoint
