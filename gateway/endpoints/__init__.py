"""Where PDUs enter and leave: one connector interface, and a module for each protocol."""
