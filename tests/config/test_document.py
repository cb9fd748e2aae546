"""Escapes that make no character, and secrets that are typed wrongly."""

import json

import pytest

from gateway.config.document import parse_document
from gateway.config.load import parse_settings
from gateway.errors import InputError

BASE = "endpoints: {a: , b: }\nroutes: {from: a, to: b}\n"


@pytest.mark.parametrize(
    "path", [r"D:\U20240101.xml", r"D:\UFFFFFFFF", r"D:\Users", r"D:\0101.xml", r"D:\udead.xml"]
)
@pytest.mark.parametrize("line", ['names: "{}"', '"{}": 1'])
def test_a_windows_path_in_double_quotes_gets_its_line_and_the_cure(path, line):
    with pytest.raises(InputError, match=r"configuration:3: .*Windows path in single quotes"):
        parse_settings(BASE + line.format(path))


def test_a_character_that_json_writes_as_two_escapes_is_read():
    assert parse_document(json.dumps({"a": "\U00020000"}), "c").content == {"a": "\U00020000"}


@pytest.mark.parametrize(
    "typed",
    [
        "token:hunter2hunter2",
        "token=hunter2hunter2",
        "token hunter2hunter2",
        "token: *hunter2hunter2",
        "token: !hunter2!hunter2",
        "token: hunter2",
        'token: "hunter2hunter2\\r"',
        "tiles: nats://me:hunter2@host:1",
    ],
)
def test_a_mistyped_secret_is_not_quoted(typed):
    with pytest.raises(InputError, match="configuration:3") as caught:
        parse_settings(f"{BASE}monitor: {{listen: '127.0.0.1:0', {typed} }}")
    assert "hunter2" not in str(caught.value)
