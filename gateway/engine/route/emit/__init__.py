"""The emit modes, which decide when an entity's state leaves."""
