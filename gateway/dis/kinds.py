"""Words for the first two fields of an entity type: its kind and its domain."""

_KINDS = {
    1: "platform",
    2: "munition",
    3: "life form",
    4: "environmental",
    5: "cultural feature",
    6: "supply",
    7: "radio",
    8: "expendable",
    9: "sensor or emitter",
}
_DOMAINS = {1: "land", 2: "air", 3: "surface", 4: "subsurface", 5: "space"}
# A munition's domain is what it is used against, and a supply's is its class.
_DOMAINS_OF_KIND = {
    2: {
        1: "anti-air",
        2: "anti-armour",
        3: "anti-guided-weapon",
        4: "anti-radar",
        5: "anti-satellite",
        6: "anti-ship",
        7: "anti-submarine",
        8: "anti-personnel",
        9: "battlefield support",
        10: "strategic",
        11: "tactical",
        12: "directed-energy",
    },
    6: {},
}


def kind_and_domain(entity_type: int) -> str:
    """Returns a name such as "air platform" for a type that is packed as on the wire."""
    kind, domain = entity_type >> 56, entity_type >> 48 & 0xFF
    domain_words = _DOMAINS_OF_KIND.get(kind, _DOMAINS).get(domain, "")
    return f"{domain_words} {_KINDS.get(kind, 'entity' if domain_words else 'other')}".lstrip()
