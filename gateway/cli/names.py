"""The `--names` option. It reaches a command as the parameter `names`, which is a TypeNames."""

from pathlib import Path

import click

from gateway.config.names import load_type_names

names_option = click.option(
    "--names",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    callback=lambda context, option, path: load_type_names(path),
    help="Take the names of entity types from this SISO-REF-010 XML file.",
)
