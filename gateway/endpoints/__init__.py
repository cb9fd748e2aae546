"""Where PDUs enter and leave: one seam, and a module for each protocol."""
