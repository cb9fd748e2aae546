import pytest

from gateway.config.load import load_settings, parse_settings
from gateway.errors import InputError

BASE = """\
endpoints:
  a:
    listen: 127.0.0.1:3001
    {endpoint}
  b: {{send: 127.0.0.1:3000}}
routes:
  - from: a
    to: b
    {route}
{top}
"""


def text(endpoint="", route="", top=""):
    return BASE.format(endpoint=endpoint, route=route, top=top)


def test_values_mean_what_was_typed():
    route = "deny: [{entity: 1:2:3, marking: no, exercise: 010}]\n    rewrite: {ids: {1:1: 11:1}}"
    settings = parse_settings(text("bundle: off", route, "entities: {limit: 1e3, timeout: 1e1}"))
    (rule,) = settings.routes[0].deny
    assert (rule.entity[0].value, rule.marking, rule.exercise) == (0x1_0002_0003, ("no",), (10,))
    assert settings.routes[0].rewrite.ids == {0x1_0001: 0xB_0001}
    assert (settings.entities.limit, settings.entities.timeout) == (1000, 10)
    assert settings.endpoints["a"].bundle == "off"


def test_enumerated_values_take_any_case():
    loud = text("frame: {attitude: NED, angles: Degrees}", "emit: {mode: THIN, derive_rates: TRUE}")
    assert parse_settings(loud) == parse_settings(loud.lower())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_saved_on_windows(tmp_path, encoding):
    (tmp_path / "c.yaml").write_text(text(top="# 36° north"), encoding, newline="\r\n")
    assert load_settings(tmp_path / "c.yaml") == parse_settings(text())


@pytest.mark.parametrize(
    ("content", "cause"), [(b"ttl:\xc2\xa01", "no-break space"), (b"interface: \xe9", "not UTF-8")]
)
def test_invisible_mistakes_are_named(tmp_path, content, cause):
    (tmp_path / "c.yaml").write_bytes(text("@").encode().replace(b"@", content))
    with pytest.raises(InputError, match=f"c.yaml:4: .*{cause}"):
        load_settings(tmp_path / "c.yaml")


def test_anchors_and_merges():
    merged = "endpoints: {a: &x {frame: {attitude: ned}}, b: {<<: *x}}\nroutes: {from: a, to: b}"
    assert parse_settings(merged).endpoints["b"].frame.attitude == "ned"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"endpoint": "frme: {}"}, "4: endpoints.a.frme: unknown key; did you mean 'frame'?"),
        (
            {"endpoint": "listen: x:1"},
            "4: endpoints.a.listen: repeated key; the first is on line 3",
        ),
        (
            {"endpoint": "frame: {angles: degree}"},
            "4: endpoints.a.frame.angles: 'degree' is not valid; did you mean 'degrees'?",
        ),
        (
            {"endpoint": "frame: {position: ned}"},
            "4: endpoints.a.frame.position: 'ned' needs an origin",
        ),
        (
            {"endpoint": "frame: {origin: {lat: 91, lon: 0}}"},
            "4: endpoints.a.frame.origin.lat: '91' should be less than or equal to 90",
        ),
        ({"endpoint": "frame: {origin: {lat: 1}}"}, "4: endpoints.a.frame.origin.lon: is required"),
        ({"endpoint": "send: 127.0.0.1"}, "4: endpoints.a.send: '127.0.0.1' is not HOST:PORT"),
        ({"endpoint": "send: 300.1.1.1:1"}, "neither an IP address nor a host name"),
        ({"endpoint": "send: [::1]:3000"}, "put an IPv6 address in quotes"),
        (
            {"endpoint": "senders: {1:1: {}, 01:1: {}}"},
            "4: endpoints.a.senders: '1:1' and '01:1' are the same",
        ),
        ({"endpoint": "\tttl: 1"}, "indent with spaces"),
        (
            {"route": "emit: {rate: fast}"},
            "9: routes[0].emit.rate: 'fast' should be a valid number",
        ),
        ({"route": "emit: {rate: .nan}"}, "9: routes[0].emit.rate: '.nan'"),
        ({"route": "emit: {rate: }"}, "9: routes[0].emit.rate: needs a value"),
        ({"route": "emit: thin"}, "9: routes[0].emit: expected keys with values"),
        ({"route": "allow: []"}, "9: routes[0].allow: needs at least one value"),
        ({"route": "deny: [{}]"}, "9: routes[0].deny[0]: a rule needs at least one condition"),
        ({"route": "deny: {pdu_type: signl}"}, "did you mean 'signal'?"),
        ({"route": "deny: {entity_type: 1.2}"}, "has 2 fields, not the 7"),
        ({"route": "deny: {entity: *:1:1}"}, "put a value that starts with * in quotes"),
        ({"route": "rewrite: {ids: {'1:*': '2:2'}}"}, "a * has no meaning here"),
        (
            {"top": "  - {from: a, to: [b, bb]}"},
            "10: routes[1].to[1]: no endpoint is called 'bb'; did you mean 'b'?",
        ),
        (
            {"top": "bodies: [{entity_type: 1.*, inertia: [1, 1, 5]}]"},
            "10: bodies[0].inertia: impossible inertia",
        ),
        ({"top": "x: &x [*x]"}, "nested too deeply"),
        ({"top": '"\\e[2J": 1'}, "10: \\x1b[2J: unknown key"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place(parts, message):
    with pytest.raises(InputError) as caught:
        parse_settings(text(**parts))
    assert str(caught.value).startswith("configuration:")
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_addresses_are_needed_only_to_run():
    bare = "endpoints: {a: , b: }\nroutes: [{from: a, to: b}]"
    assert list(parse_settings(bare).named_routes()) == ["a->b"]
    with pytest.raises(
        InputError, match=r"1: endpoints\.a: is received from, so it needs `listen`"
    ):
        parse_settings(bare, runnable=True)
