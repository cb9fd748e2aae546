"""What the bytes of a DIS datagram mean. It knows nothing of routes or configuration."""
