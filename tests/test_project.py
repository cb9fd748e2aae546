"""The shape of the code, and that the docs are true."""

import ast
import doctest
import functools
import json
import re
import sys

import click
import pytest

import gateway
import orientation
from gateway.cli.main import cli
from gateway.config.load import parse_settings
from gateway.engine.counters import ENDPOINT_COUNTS, ROUTE_COUNTS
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


@functools.cache
def nodes_in(path):
    return list(ast.walk(ast.parse(path.read_text("utf-8"))))


def nodes_under(folder):
    return [node for path in folder.rglob("*.py") for node in nodes_in(path)]


def imports_of(folder):
    for node in nodes_under(folder):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def doc(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def prose_of(text):
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def quoted_words(text):
    """Returns the whole words that stand in backticks, outside the blocks of code."""
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", prose_of(text)))))


def words_with_a_row(text):
    """Returns the quoted words that a table explains, which are those in its first column."""
    return quoted_words(" ".join(re.findall(r"^\|([^|]+)\|", text, re.MULTILINE)))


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


@pytest.mark.parametrize("folder", ["gateway", "orientation", "tests/support"])
def test_every_class_says_what_it_is(folder):
    classes = [node for node in nodes_under(ROOT / folder) if isinstance(node, ast.ClassDef)]
    assert classes
    assert [each.name for each in classes if not ast.get_docstring(each)] == []


@pytest.mark.parametrize("page", ["conventions.md", "orientation.md"])
def test_the_examples_run(page):
    text = doc(page).replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 5) == (0, True)


@pytest.mark.parametrize("package, page", [(orientation, "orientation.md"), (gateway, "python.md")])
def test_every_exported_name_is_documented(package, page):
    assert set(package.__all__) - quoted_words(doc(page)) == set()


def flags_of(command):
    flags = {flag for each in command.params for flag in each.opts if flag.startswith("-")}
    subcommands = command.commands.values() if isinstance(command, click.Group) else ()
    return flags.union(*map(flags_of, subcommands))


@pytest.mark.parametrize("name", cli.list_commands(None))
def test_each_commands_section_has_exactly_its_flags_and_each_flag_is_explained(name):
    sections = dict(re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", doc("commands.md"), re.MULTILINE))
    section, command = sections[f"`{name}`"], cli.get_command(None, name)
    flags = {word for word in quoted_words(section) if re.match(r"--?[a-z]", word)}
    assert flags == flags_of(command)
    assert flags - words_with_a_row(section + sections["Shared options"]) == set()
    assert set(getattr(command, "commands", ())) - words_with_a_row(section) == set()


def test_every_configuration_key_is_documented():
    schema = json.loads((ROOT / "config/schema.json").read_text("utf-8"))
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}
    documented = set().union(*(quoted_words(page.read_text("utf-8")) for page in PAGES))
    assert keys - documented == set()


def name_of(node):
    return getattr(node, "attr", None) or getattr(node, "id", None)


def parameters_of(node):
    """Returns the names of a function's parameters, or of a class's fields and parameters."""
    if isinstance(node, ast.FunctionDef):
        return [each.arg for each in node.args.args if each.arg != "self"]
    fields = [each.target.id for each in node.body if isinstance(each, ast.AnnAssign)]
    constructors = [each for each in node.body if getattr(each, "name", "") == "__init__"]
    return parameters_of(constructors[0]) if constructors else fields


def reasons_in(nodes):
    """Returns the words that the code passes or assigns as a reason, or counts under directly."""
    reason_at = {
        (node.name, place)
        for node in nodes
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
        for place, parameter in enumerate(parameters_of(node))
        if parameter in ("reason", "loss") and node.name != "__init__"
    }
    found = []
    for node in nodes:
        if isinstance(node, ast.Call):
            called = name_of(node.func)
            found += [each for place, each in enumerate(node.args) if (called, place) in reason_at]
        elif isinstance(node, ast.Assign) and "reason" in map(name_of, ast.walk(node.targets[0])):
            found += getattr(node.value, "elts", [node.value])
        elif isinstance(node, ast.Subscript) and name_of(node.value) in (
            "dropped",
            "lost",
            "notes",
        ):
            found.append(node.slice)
    found += [
        way for each in found if isinstance(each, ast.IfExp) for way in (each.body, each.orelse)
    ]
    return {text for text in strings_in(found) if text.isidentifier()}


def strings_in(nodes):
    constants = (node.value for node in nodes if isinstance(node, ast.Constant))
    return {value for value in constants if isinstance(value, str)}


def test_every_count_and_reason_is_documented_and_every_documented_reason_exists():
    nodes = nodes_under(ROOT / "gateway")
    reasons = reasons_in(nodes)
    assert {"not_dis", "loop", "timed_out", "fdm_size", "voice_too_old", "unsent_stale"} <= reasons
    explained = words_with_a_row(doc("counters.md").partition("\n## Limits")[0])
    elsewhere = words_with_a_row(doc("site-links.md") + doc("bridges.md"))
    assert {*reasons, *ENDPOINT_COUNTS, *ROUTE_COUNTS} - explained - elsewhere == set()
    assert explained - strings_in(nodes) == set()


def anchors_of(page):
    """Returns the anchor that GitHub gives to each heading."""
    headings = re.findall(r"^#+ (.+)", prose_of(page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    def is_broken(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return not target.exists() or (anchor and anchor not in anchors_of(target))

    links = re.findall(r"\]\(([^)]+)\)", prose_of(page.read_text("utf-8")))
    assert list(filter(is_broken, links)) == []


def test_the_readme_lists_every_page():
    table = PAGES[0].read_text("utf-8").partition("## Documentation")[2]
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", table)) == {page.name for page in PAGES[1:]}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_whole_configurations_load(page, monkeypatch):
    monkeypatch.chdir(ROOT / "config")  # A configuration may name the example script.
    for block in re.findall(r"```yaml\n(endpoints:.*?)```", page.read_text("utf-8"), re.DOTALL):
        assert parse_settings(block, runnable=True).sources()
