"""A PDU from one frame to another. `converter` is the way in."""
