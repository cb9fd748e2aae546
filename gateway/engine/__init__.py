"""Routes, filters, frame conversion, entities and emit modes. No sockets, files or clocks.

A PDU passes through these modules in order, and `core` drives them:

    source      splits datagrams, converts to the standard frame, and follows `entities`
    route       applies `mutes`, `filter` and `loops`, and then the mode in `emit`
    delivery    applies `delay`, relocates, and applies `rewrite`
    output      converts to the destination's frame, and packs datagrams with `bundle`

An endpoint's `scripts` run in its source and in its output. If a route dead-reckons, the source's
table gives each report to `estimator`, which places it in time with `clocks` and, for
`derive_rates`, fills in its `rates`. Only reports go to the mode, so a Fire PDU bypasses it.

`gateway.daemon.daemon` carries datagrams between the engine and the connectors in
`gateway.endpoints`. They have the sockets and the queues for slow links, which no mode sees.

These words recur:

- A *report* is an Entity State or an Entity State Update PDU.
- A *deactivation* is an Entity State with the deactivated bit set in its appearance.
- An entity's *key* is its exercise and its ID in one integer.
- A PDU's *subject* is the last state of the entity that sends it, or else its radio's Transmitter.
- A route *carries* the live entities that pass its rules, and *claims* each at its outputs.
- A mode *absorbs* a report when it sends states of its own, or nothing, in the report's place.

When an entity times out, the source's table ends it, and each route that carries it asks its mode
for a last state. `forward` gives none, because receivers time the entity out for themselves.
Otherwise the route makes a deactivation of that state, and releases its claims after the delay.
An output sends the deactivation unless another route or its own network still has the entity.
"""
