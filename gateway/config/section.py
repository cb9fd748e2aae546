"""The base of every section of the configuration, and the error that points into one."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from gateway.text import suggestion


class Mistake(ValueError):
    """An error that a section finds in itself. `path` leads from there to the key at fault."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


class Section(BaseModel):
    """A group of settings that cannot be changed, and that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        if given is None:
            return {}
        if isinstance(given, dict):
            valid = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in valid:
                    raise Mistake(f"unknown key; {suggestion(str(key), valid)}", key)
        return given
