"""What a recording holds, for `info` and `dump`."""
