"""Recordings and flight logs, read as datagrams."""
