"""The wire: what the bytes of a DIS datagram mean. Knows nothing of routes or configuration."""
