"""The emit modes: when an entity's state leaves a route, and for which instant."""
