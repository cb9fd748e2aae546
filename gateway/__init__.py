"""DIS from Python: read, change, build and send PDUs. docs/python.md is the manual.

The names in `__all__` are the whole public interface, and every module of this package is internal.
Each name is imported when it is first used, so `import gateway` itself loads nothing heavy.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "Pdu",
    "comment",
    "connect",
    "detonation",
    "entity_state",
    "fire",
    "parse",
    "read",
    "start",
    "stop",
    "table",
    "write",
]

if TYPE_CHECKING:
    from gateway.api.builders import comment, detonation, entity_state, fire, start, stop
    from gateway.api.connection import connect
    from gateway.api.datagrams import parse
    from gateway.api.files import read, table, write
    from gateway.dis.view.pdu import Pdu
else:
    _NAMES_BY_MODULE = {
        "api.builders": ("comment", "detonation", "entity_state", "fire", "start", "stop"),
        "api.connection": ("connect",),
        "api.datagrams": ("parse",),
        "api.files": ("read", "table", "write"),
        "dis.view.pdu": ("Pdu",),
    }

    def __getattr__(name):
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"gateway.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'gateway' has no attribute '{name}'")

    def __dir__():
        return __all__
