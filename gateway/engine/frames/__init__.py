"""Converts PDUs from one frame to another. Other packages use only `converter`.

`steps` and `positions` hold the mathematics, `transforms` combines them for a configured frame,
and `plans` applies the result to the bytes of a PDU. A "horizon" here is the rotation from the
local north, east and down axes at some point to the geocentric axes.
"""
