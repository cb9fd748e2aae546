"""The settings of the protocols other than DIS, found by name.

`protocol: NAME` is the module NAME of this package, whose `SETTINGS` is a `ProtocolEndpoint` that
declares `protocol: Literal["NAME"] = "NAME"`. Its connector is the module NAME of
`gateway.endpoints`. Every module here is taken for a protocol, so shared code belongs elsewhere.
Every command imports them all, so none may import an optional or a slow package.
"""

import functools
import importlib
import operator
import pkgutil
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator, ValidationInfo, model_validator

from gateway.config.endpoint import Endpoint
from gateway.config.section import Mistake
from gateway.text import suggestion


class ProtocolEndpoint(Endpoint):
    """An endpoint that speaks another protocol than DIS over UDP.

    It takes the keys that it declares, `shared_keys` and `script`. The other keys of a DIS endpoint
    are refused. They keep their defaults, which tell the engine that it gets standard DIS.

    A protocol that works in one direction only sets `can_be_source` or `can_be_destination` to
    False. That also keeps loop probes away from it.
    """

    shared_keys: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def accepted_keys(cls) -> list[str]:
        declared = {*cls.__annotations__, *cls.shared_keys, "script"}
        return [
            field.alias or name
            for name, field in cls.model_fields.items()
            if name in declared or name not in Endpoint.model_fields
        ]

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        valid = cls.accepted_keys()
        for key in given if isinstance(given, dict) else ():
            if key not in valid:
                protocol = cls.model_fields["protocol"].default
                raise Mistake(f"unknown key for {protocol}; {suggestion(str(key), valid)}", key)
        return given

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> Any:
        reference = handler(core_schema)
        schema = handler.resolve_ref_schema(reference)
        schema["properties"] = {key: schema["properties"][key] for key in cls.accepted_keys()}
        schema["required"] = sorted({"protocol", *schema.get("required", ())})
        return reference

    def missing_key(self, receiving: bool) -> str | None:
        """A protocol that takes `listen` or `send` needs it, as a DIS endpoint does."""
        key = super().missing_key(receiving)
        return key if key in self.accepted_keys() else None

    def faces(self, listener: Endpoint) -> bool:
        return False

    def cautions(self) -> Iterator[str]:
        return iter(())


PROTOCOLS: dict[str, type[Endpoint]] = {"dis": Endpoint}


def _by_protocol(given: Any, info: ValidationInfo) -> Endpoint:
    if isinstance(given, Endpoint):
        return given
    if not isinstance(given, dict) or "protocol" not in given:
        return Endpoint.model_validate(given, context=info.context)
    name = str(given["protocol"] or "").strip().lower()
    if name not in PROTOCOLS:
        raise Mistake(f"'{name}' is not a protocol; {suggestion(name, PROTOCOLS)}", "protocol")
    return PROTOCOLS[name].model_validate(given | {"protocol": name}, context=info.context)


for _module in pkgutil.iter_modules(__path__):
    PROTOCOLS[_module.name] = importlib.import_module(f"{__name__}.{_module.name}").SETTINGS

AnyEndpoint = Annotated[
    Endpoint,
    PlainValidator(
        _by_protocol, json_schema_input_type=functools.reduce(operator.or_, PROTOCOLS.values())
    ),
]
