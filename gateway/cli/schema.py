"""`schema`: the configuration's JSON Schema."""

import json

import click

from gateway.config.settings import Settings


@click.command()
def schema() -> None:
    """Write the configuration's JSON Schema, for editors."""
    described = Settings.model_json_schema() | {"title": "dis-gateway configuration"}
    click.echo(
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema"} | described, indent=2
        )
    )
