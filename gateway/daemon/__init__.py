"""The asyncio service: wiring, reload, signals and status."""
