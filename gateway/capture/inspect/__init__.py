"""Describes what a recording holds, for `info` and `dump`."""
