"""The HTTP monitor: a page, an API, metrics, and the routes that control the gateway."""
