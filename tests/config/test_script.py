"""Finding and loading an endpoint's script."""

import sys

import pytest

from gateway.config.changes import describe_changes
from gateway.config.load import load_settings
from tests.support.programs import invoke

PASSING = "def on_receive(pdu):\n    return pdu\n"


def configured(folder, text, encoding="utf-8", source="", destination=""):
    if text is not None:
        (folder / "rules.py").write_text(text, encoding)
    path = folder / "gateway.yaml"
    ends = f"  a: {{{source or 'script: rules.py'}}}\n  b: {{{destination}}}\n"
    path.write_text(f"endpoints:\n{ends}routes: {{from: a, to: b}}\n")
    return path


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "rules.py: No such file"),
        ("x = 1\ndef on_receive(pdu)\n", "rules.py:2: SyntaxError: expected ':'"),
        ("\nimport no_such_module\n", "rules.py:2: ModuleNotFoundError"),
        ("import sys\nsys.exit(0)\n", "rules.py:2: SystemExit: 0"),
        ("\0", "null bytes"),
        ("def on_recieve(pdu): pass", "defines neither on_receive(pdu) nor on_send(pdu)"),
        ("on_send = 3", "on_send must be a function of one argument"),
        ("def on_send(): pass", "on_send must be a function of one argument"),
        ("async def on_receive(pdu): pass", "on_receive cannot be async"),
        ("def on_receive(pdu): yield pdu", "return a list"),
    ],
)
def test_a_script_that_cannot_work_fails_check(tmp_path, text, words):
    error = invoke("check", configured(tmp_path, text), status=2).stderr
    assert "gateway.yaml:2: endpoints.a.script: " in error
    assert words in error


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_script_is_a_module_that_can_import_its_neighbours(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr("sys.path", list(sys.path))
    neighbour = f"roster_{encoding.replace('-', '_')}"
    (tmp_path / f"{neighbour}.py").write_text("NAME = 'RED'")
    text = (
        f"import dataclasses, {neighbour}\n@dataclasses.dataclass\nclass Seen:\n  count: 'int'\n"
        f"def on_receive(pdu): return {neighbour}.NAME + 'é'\n"
        "if __name__ == '__main__': 1 / 0\n"
    )
    script = load_settings(configured(tmp_path, text, encoding)).endpoints["a"].script
    assert script.hooks["on_receive"](None) == "REDé"


def test_the_script_beside_the_file_comes_before_one_in_the_working_directory(
    tmp_path, monkeypatch
):
    (tmp_path / "site").mkdir()
    (tmp_path / "rules.py").write_text(PASSING)
    monkeypatch.chdir(tmp_path)
    for text, folder in (None, tmp_path), (PASSING, tmp_path / "site"):
        script = load_settings(configured(tmp_path / "site", text)).endpoints["a"].script
        assert script.path.samefile(folder / "rules.py")


def test_check_names_the_script_of_any_protocol_and_warns_of_likely_slips(tmp_path):
    both = PASSING + PASSING.replace("receive", "send")
    result = invoke(
        "check", configured(tmp_path, both, destination="protocol: cot, script: rules.py")
    )
    assert f"passes each PDU through on_receive in {tmp_path / 'rules.py'}" in result.stdout
    assert "passes each PDU for b through on_send in" in result.stdout
    misspelt = both.replace("receive", "recieve")
    warnings = invoke("check", configured(tmp_path, misspelt)).stderr
    assert "defines on_recieve; did you mean on_receive?" in warnings
    assert "is never called, because no route goes to this endpoint" in warnings


def test_a_reload_tells_of_an_edited_script(tmp_path):
    first, same, edited = (
        load_settings(configured(tmp_path, text)) for text in (PASSING, PASSING, PASSING + "#")
    )
    assert describe_changes(first, same) == []
    assert describe_changes(first, edited) == ["endpoint a: script changed"]
