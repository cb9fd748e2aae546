"""Routes as they are written, and as `check` puts them in words."""

import re

import pytest

from gateway.config.load import parse_settings
from gateway.errors import InputError
from tests.support.programs import invoke

ENDS = """endpoints:
  a: {listen: 127.0.0.1:1}
  b: {listen: 127.0.0.1:2}
  c: {send: 127.0.0.1:3}
"""


def checked(folder, text):
    (folder / "gateway.yaml").write_text(ENDS + text)
    return invoke("check", folder / "gateway.yaml")


def test_a_list_in_from_makes_one_route_for_each():
    routes = """routes:
      - {from: [a, b], to: c}
      - {name: r, from: [a, b], to: c}
      - {name: s, from: [a], to: c}"""
    named = parse_settings(ENDS + routes).named_routes()
    sources = {name: route.source for name, route in named.items()}
    assert sources == {"a->c": "a", "b->c": "b", "r.a": "a", "r.b": "b", "s": "a"}


def entities(text):
    return f"routes: [{{from: a, to: c, rewrite: {{entities: {text}}}}}]"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "routes: [{from: [a, b], to: c}, {from: [a, x], to: c}]",
            "routes[1].from[1]: no endpoint",
        ),
        ("routes: [{from: [a, a], to: c}]", "'a' is listed twice"),
        ("routes: [{from: [], to: c}]", "needs at least one value"),
        ("routes: [{name: r.b, from: a, to: c}, {name: r, from: [a, b], to: c}]", "called 'r.b'"),
        ("routes: []", "routes: is required, unless there is a `monitor` or a `record`"),
        ("routes: [{from: a, to: c, deny: {sender: host}}]", "'host' is not an IP address"),
        ("routes: [{from: a, to: c, deny: {frequency: {min: 2, max: 1}}}]", "`max` is below"),
        ("routes: [{from: a, to: c, deny: {frequency: 243MHz}}]", "frequency: '243MHz' is not"),
        (entities("{1:1:2: {}}"), "needs at least one of"),
        (entities("{'1:1:*': {force: 1}}"), "a * has no meaning here"),
        (entities("{1:1:2: {id: 0:0:0}}"), "1:1:2.id: 0:0:0 means 'no entity'"),
        (entities("{1:1:65535: {force: 1}}"), "means 'all'"),
        (entities("{1:1:2: {marking: TWELVE CHARS}}"), "marking: 'TWELVE CHARS' has 12"),
        (entities("{1:1:2: {force: red}}"), "'red' is not a force"),
        (entities("{1:1:2: {force: 1}, 1.1.2: {force: 2}}"), "are the same"),
    ],
)
def test_mistakes(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        parse_settings(ENDS + text)


def test_check_puts_senders_frequencies_and_entities_in_words(tmp_path):
    route = """routes:
  - from: [a, b]
    to: c
    allow: [{frequency: [{min: 225e6, max: 400e6}, 121.5e6, {min: 1e9}]}]
    deny: [{sender: [127.0.2.0/24, 127.0.0.9:3000]}]
    rewrite: {entities: {"1:1:2": {id: "11:1:7", marking: RED 1, force: opposing}}}
"""
    result = checked(tmp_path, route)
    for words in (
        "with radio frequency from 225 MHz to 400 MHz or 121.5 MHz or from 1000 MHz up",
        "filters out PDUs with sender 127.0.2.0/24 or 127.0.0.9:3000",
        "gives entity 1:1:2 the ID 11:1:7 and the marking 'RED 1' and the force opposing",
    ):
        assert result.stdout.count(words) == 2
    assert result.stderr == ""


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("routes: [{from: a, to: c, deny: {frequency: 243}}]", "for 243 MHz, write 243e6"),
        (entities("{1:1:2: {id: 2:2:2}, 1:1:3: {id: 2:2:2}}"), "2 entities the same ID, 2:2:2"),
    ],
)
def test_likely_slips_get_a_warning(tmp_path, text, words):
    assert words in checked(tmp_path, text).stderr


def test_without_routes_every_endpoint_that_listens_is_a_source(tmp_path):
    result = checked(tmp_path, "record: {path: run.pcapng}")
    assert re.findall(r"Listens to (\w)", result.stdout) == ["a", "b"]
    assert "endpoint c is not used" in result.stderr
    refusal = invoke("convert", "in.pcap", "out.pcap", "-c", tmp_path / "gateway.yaml", status=2)
    assert "has no routes" in refusal.stderr
    with pytest.raises(InputError, match="at least one endpoint needs `listen`"):
        parse_settings("endpoints: {a: {}}\nrecord: {path: run.pcapng}")
