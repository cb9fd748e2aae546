"""The read-only HTTP monitor: a page, an API and metrics."""
