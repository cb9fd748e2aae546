"""Entities to and from other people's formats. No input or output."""
