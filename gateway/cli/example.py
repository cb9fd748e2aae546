"""`example`: prints the files of config/, which the build copies to gateway/examples."""

import itertools
import re
from pathlib import Path

import click

from gateway.errors import InputError
from gateway.text import suggestion

_PACKAGE = Path(__file__).resolve().parents[1]


def example_files() -> dict[str, Path]:
    """Returns the examples by name. A configuration's name leaves out `.yaml`."""
    installed = _PACKAGE / "examples"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "config"
    files = {
        "systemd" if path.suffix == ".service" else path.name.removesuffix(".yaml"): path
        for path in folder.iterdir()
        if path.is_file() and path.name != "schema.json" and not path.name.startswith(".")
    }
    return dict(sorted(files.items()))


def _summary(path: Path) -> str:
    """Returns the first sentence of the comment or docstring that opens the file."""
    lines = path.read_text(encoding="utf-8").splitlines()
    lines = [line for line in lines if not line.startswith(("#!", "# yaml-language-server"))]
    opening = " ".join(line.strip('#" ') for line in itertools.takewhile(str.strip, lines))
    return re.split(r"(?<=\.)\s", opening)[0]


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the example configurations, or print one."""
    files = example_files()
    if name is None:
        width = max(map(len, files))
        for each, path in files.items():
            click.echo(f"{each:<{width}}  {_summary(path)}")
        click.echo("\nTo start from one: dis-gateway example NAME > gateway.yaml", err=True)
        return
    by_file_name = {path.name: path for path in files.values()}
    if (found := (files | by_file_name).get(name)) is None:
        raise InputError(f"no example is called '{name}'; {suggestion(name, files)}")
    click.echo(found.read_bytes(), nl=False)
