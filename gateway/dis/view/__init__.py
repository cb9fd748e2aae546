"""The named-field view of a PDU, which `dump` and the Python API share.

`pdu.Pdu` is the view. It reads through `decode`, `meanings` and `geometry`, and `Pdu.replace`
writes through `changes`. `builders` makes new PDUs by applying changes to a blank one.
"""
