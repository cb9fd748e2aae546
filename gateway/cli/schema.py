"""`schema`: prints the configuration's JSON Schema."""

import json

import click

from gateway.config.settings import Settings


@click.command()
def schema() -> None:
    """Print the configuration's JSON Schema.

    An editor can use it to complete and check the keys of a configuration as you type.
    """
    described = Settings.model_json_schema() | {"title": "dis-gateway configuration"}
    click.echo(
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema"} | described, indent=2
        )
    )
