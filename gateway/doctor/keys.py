"""From every key of a frame, as the search gives them, to the few that a user would write."""

from gateway.config.frame import XYZ, Frame
from gateway.doctor import words
from gateway.doctor.positions import ANYWHERE, Given
from gateway.doctor.priors import Keys


def departures(keys: Keys) -> Keys:
    """The keys that are not at their defaults."""
    position = keys["position"]
    usual_vectors = "ned" if position in ("geodetic", "utm") else position
    shares_axes = keys.get("vectors", usual_vectors) == position
    defaults = {name: each.default for name, each in Frame.model_fields.items()} | {
        "body": "flu" if keys["attitude"] == "enu" else "frd",
        "vectors": usual_vectors,
        "vector_fields": keys["position_fields"] if shares_axes else XYZ,
    }
    return {key: keys[key] for key in words.KEYS if key in keys and keys[key] != defaults[key]}


def lacks(keys: Keys, given: Given) -> Keys:
    """Blanks for what the user has yet to give."""
    if keys["zone"] and not given.zone:
        return {"zone": "ZONE"}
    return {"origin": {"lat": "LAT", "lon": "LON"}} if keys["origin"] is ANYWHERE else {}


def settings_of(keys: Keys, given: Given) -> Keys:
    settings = {k: list(v) if isinstance(v, tuple) else v for k, v in departures(keys).items()}
    convention = Frame(**keys).convention()
    if convention.zone:
        settings["zone"] = convention.zone
    if convention.origin:
        settings["origin"] = convention.origin.model_dump()
        settings |= {"tangent_at": "entity"} if convention.tangent_at_entity else {}
    return settings | lacks(keys, given)
