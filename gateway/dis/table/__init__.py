"""The one table of offsets: every PDU type's fields, a module for each group of families.

`gateway.dis.pdu_types` joins the modules. Field names are those of `dump --json`, which follow
Open-DIS, misspellings included. A dot in a name puts the field in a group.
"""
