"""The latest state of each entity, and its life."""
