"""Sends a recording again, at the pace at which it was recorded or at another."""
