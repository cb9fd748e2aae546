"""Finds the recordings and published values, which lie beside the project and not in it."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"


def shared(relative):
    """The path of a shared file or folder; skips the test where it is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of the project")
    return path


def vector_cases(name):
    return json.loads(shared(f"vectors/{name}").read_text())["cases"]
