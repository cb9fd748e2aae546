"""A recording sent again, on its own schedule."""
