"""The shape of the code, and that the docs are true."""

import ast
import doctest
import re
import sys

import pytest

import orientation
from gateway.cli.main import cli
from gateway.config.load import parse_settings
from tests.support.programs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "dis",
    "config formats",
    "engine",
    "endpoints capture doctor monitor",
    "daemon api",
    "cli",
]


def imports_of(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_orientation_needs_only_numpy():
    roots = {name.split(".")[0] for name in imports_of(ROOT / "orientation")}
    assert roots - sys.stdlib_module_names == {"numpy", "orientation"}


def test_imports_point_one_way_and_the_engine_does_no_input_or_output():
    depth = {name: n for n, layer in enumerate(LAYERS) for name in layer.split()}
    for package, own in depth.items():
        names = set(imports_of(ROOT / "gateway" / package))
        used = {name.split(".")[1] for name in names if name.startswith("gateway.")}
        assert max((depth.get(each, 0) for each in used), default=0) <= own, package
        assert not names & {"scipy", "pyproj"}
        if package in ("dis", "formats", "engine"):
            assert not names & {"socket", "time", "asyncio", "os", "pathlib", "logging"}


@pytest.mark.parametrize("page", ["conventions.md", "orientation.md"])
def test_the_examples_run(page):
    text = (ROOT / "docs" / page).read_text("utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 5) == (0, True)


def test_every_exported_name_command_and_flag_is_documented():
    library, commands = (
        (ROOT / f"docs/{n}.md").read_text("utf-8") for n in ("orientation", "commands")
    )
    assert [name for name in orientation.__all__ if name not in library] == []
    for name in cli.list_commands(None):
        flags = [o for p in cli.get_command(None, name).params for o in p.opts if o[0] == "-"]
        assert [word for word in (name, *flags) if word not in commands] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_whole_configurations_load(page, monkeypatch):
    monkeypatch.chdir(ROOT / "config")  # A configuration may name the example script.
    text = page.read_text("utf-8")
    links = re.findall(r"\]\(([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    for block in re.findall(r"```yaml\n(endpoints:.*?)```", text, re.DOTALL):
        assert parse_settings(block, runnable=True).sources()
