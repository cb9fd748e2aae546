"""Judges each sending application by the physics of its own reports."""
