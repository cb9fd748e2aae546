"""`protocol: cot`: Cursor on Target events over UDP, for TAK."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gateway.config.protocols import ProtocolEndpoint


class CotEndpoint(ProtocolEndpoint):
    can_be_source: ClassVar[bool] = False
    shared_keys = ("send", "interface", "ttl", "max_bitrate")

    protocol: Literal["cot"] = "cot"
    interval: Annotated[float, Field(ge=0.1, le=600)] = 1.0
    """Seconds between one entity's events."""

    def missing_key(self, receiving: bool) -> str | None:
        return None if self.send else "send"

    def in_words(self, receiving: bool) -> str:
        what = f"as Cursor on Target marked as simulation, each entity every {self.interval:g} s"
        return f"{super().in_words(receiving)} {what}".lstrip()


SETTINGS = CotEndpoint
