"""Routes, filters, frame conversion, entities and emit modes. No sockets, files or clocks."""
