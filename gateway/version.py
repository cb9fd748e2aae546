"""The gateway's name and version, as other programs are told them."""

from importlib import metadata


def name_and_version() -> str:
    try:
        return f"dis-gateway {metadata.version('dis-gateway')}"
    except metadata.PackageNotFoundError:
        return "dis-gateway checkout"
