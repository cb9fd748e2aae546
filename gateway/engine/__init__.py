"""Routes, filters, frame conversion, entities and emit modes. No sockets, files or clocks.

A PDU passes through these modules in order, and `core` drives them:

    source      splits datagrams, converts to the standard frame, and follows `entities`
    route       applies `mutes`, `filter` and `loops`, and then the mode in `emit`
    delivery    applies `delay`, relocates, and applies `rewrite`
    output      converts to the destination's frame, and packs datagrams with `bundle`

Three words recur. A *report* is an Entity State or an Entity State Update PDU. An entity's *key* is
its exercise and its ID in one integer. A route *carries* the live entities that pass its rules, and
*claims* each at its outputs; an output deactivates an entity when the last claim to it ends.
"""
