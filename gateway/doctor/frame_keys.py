"""Reduces the full set of frame keys from the search to the few that a user would write."""

from gateway.config.frame import XYZ, Frame
from gateway.doctor import messages
from gateway.doctor.search.positions import ANYWHERE, FrameHints
from gateway.doctor.search.priors import Keys


def non_default_keys(keys: Keys) -> Keys:
    """The keys that are not at their defaults."""
    position = keys["position"]
    usual_vectors = "ned" if position in ("geodetic", "utm") else position
    shares_axes = keys.get("vectors", usual_vectors) == position
    defaults = {name: each.default for name, each in Frame.model_fields.items()} | {
        "body": "flu" if keys["attitude"] == "enu" else "frd",
        "vectors": usual_vectors,
        "vector_fields": keys["position_fields"] if shares_axes else XYZ,
    }
    return {key: keys[key] for key in messages.KEYS if key in keys and keys[key] != defaults[key]}


def placeholders(keys: Keys, hints: FrameHints) -> Keys:
    """Placeholders for a zone or an origin that the user has not given."""
    if keys["zone"] and not hints.zone:
        return {"zone": "ZONE"}
    return {"origin": {"lat": "LAT", "lon": "LON"}} if keys["origin"] is ANYWHERE else {}


def settings_of(keys: Keys, hints: FrameHints) -> Keys:
    """The `frame` section to write in a configuration."""
    settings = {
        k: list(v) if isinstance(v, tuple) else v for k, v in non_default_keys(keys).items()
    }
    convention = Frame(**keys).convention()
    if convention.zone:
        settings["zone"] = convention.zone
    if convention.origin:
        settings["origin"] = convention.origin.model_dump()
        settings |= {"tangent_at": "entity"} if convention.tangent_at_entity else {}
    return settings | placeholders(keys, hints)
