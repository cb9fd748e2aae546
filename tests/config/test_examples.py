import json
import re

import jsonschema
import pytest
import yaml

from gateway.config.load import load_settings, parse_settings
from tests.support.programs import ROOT, invoke

EXAMPLES = sorted((ROOT / "config").glob("*.yaml"))
SCHEMA = json.loads((ROOT / "config/schema.json").read_text())


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_each_example_checks_cleanly_and_fits_the_schema(path):
    result = invoke("check", "--runnable", path)
    assert result.stdout.endswith("The configuration is valid.\n")
    assert result.stderr == ""
    jsonschema.validate(yaml.safe_load(path.read_text()), SCHEMA)


def test_the_reference_example_states_the_true_defaults():
    stated = load_settings(ROOT / "config/reference.yaml")
    least = parse_settings(
        """
        endpoints:
          simulator: {listen: '127.0.0.1:3001', frame: {vectors: geocentric, body: frd}}
          exercise: {send: '127.0.0.1:3000'}
        routes: [{name: out, from: simulator, to: exercise}]
        """
    )
    assert dict(stated) == dict(least)


def keys_of(schema):
    return {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}


def test_the_shipped_schema_has_every_key_and_refuses_others():
    assert keys_of(SCHEMA) == keys_of(json.loads(invoke("schema").stdout))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            {"endpoints": {"a": {"lisen": 1}}, "routes": [{"from": "a", "to": "a"}]}, SCHEMA
        )


def test_the_reference_example_has_every_key_but_those_of_rules_and_bodies():
    words = re.findall(r"\w+", (ROOT / "config/reference.yaml").read_text())
    left_out = "marking force within radius pdu_type entity torque translation"
    assert keys_of(SCHEMA) - set(words) <= set(left_out.split())


def test_the_example_command_lists_and_prints_every_file():
    listed = dict(line.split(maxsplit=1) for line in invoke("example").stdout.splitlines())
    assert listed["thin-wan"] == "A busy LAN behind a narrow link."
    assert [name for name, summary in listed.items() if not summary.endswith(".")] == []
    printed = {name: invoke("example", name).stdout_bytes for name in listed}
    files = [path for path in (ROOT / "config").glob("*.*") if path.name != "schema.json"]
    assert sorted(printed.values()) == sorted(path.read_bytes() for path in files)
    assert b"ExecStart=" in printed["systemd"]
    assert invoke("example", "thin-wan.yaml").stdout_bytes == printed["thin-wan"]


def test_an_unknown_example_is_refused_with_the_nearest_name():
    assert "did you mean 'thin-wan'?" in invoke("example", "thinwan", status=2).stderr
    assert "no example is called" in invoke("example", "../README.md", status=2).stderr
