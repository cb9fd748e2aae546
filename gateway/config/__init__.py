"""Turns a YAML file into validated settings, which cannot be changed afterwards."""
