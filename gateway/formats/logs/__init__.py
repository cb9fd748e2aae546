"""Flight logs as a source of Entity State PDUs.

Each kind of file becomes rows of text under titles (`rows`, `gpx`, `acmi`, `dataflash`). `titles`
finds what the columns mean, `table` reads them into a `track`, `motion` adds what the log lacks,
and `states` makes the PDUs.
"""
