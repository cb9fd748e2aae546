"""Flight logs in CSV or JSON Lines, as a source of Entity State PDUs."""
