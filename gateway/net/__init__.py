"""UDP and the asyncio daemon."""
