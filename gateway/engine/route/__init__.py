"""What a route does to a PDU: filter, emit mode, rewriting and bundling."""
