"""Decides which endpoint of the old configuration each endpoint of a reloaded one continues."""

from collections.abc import Mapping

from gateway.config.endpoint import Endpoint


def _identity(endpoint: Endpoint) -> object:
    """Returns what identifies an endpoint under any name: its addresses, or else all of it."""
    if endpoint.listen is None and not endpoint.send:
        return endpoint
    return endpoint.protocol, endpoint.listen, endpoint.send, endpoint.interface


def former_names(old: Mapping[str, Endpoint], new: Mapping[str, Endpoint]) -> dict[str, str]:
    """Returns the old name of each endpoint that a reload continues, by its new name.

    The best match has the same name and the same addresses. Next comes one with the same
    addresses, which was renamed, and last one with the same name, which was given new addresses.
    """
    found: dict[str, str] = {}
    for same_name, same_addresses in (True, True), (False, True), (True, False):
        for name, endpoint in new.items():
            for old_name, old_endpoint in old.items():
                is_free = name not in found and old_name not in found.values()
                likeness = name == old_name, _identity(endpoint) == _identity(old_endpoint)
                if is_free and likeness == (same_name, same_addresses):
                    found[name] = old_name
    return found
