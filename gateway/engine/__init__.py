"""Routes, filters, frame conversion, entities and emit modes. No sockets, files or clocks.

A PDU passes through these modules in order, and `core` drives them:

    source      splits datagrams, converts to the standard frame, and follows `entities`
    route       applies `filter` and `loops`, then the mode in `emit`, then `delay`
    delivery    relocates and applies `rewrite`
    output      converts to the destination's frame, and packs datagrams with `bundle`
"""
