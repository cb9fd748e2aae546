"""Writes datagrams to files: captures, tables and ACMI."""
