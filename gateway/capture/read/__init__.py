"""Reads recordings and flight logs as datagrams. `reader.Recording` is the entry point."""
