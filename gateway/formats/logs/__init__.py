"""Flight logs as a source of Entity State PDUs.

1. `rows`, `json_rows`, `gpx`, `acmi` and `dataflash` turn each kind of file into rows of text.
2. `titles` and `inference` work out what the columns mean, `row_reader` reads each row, and
   `table` collects them.
3. `cleaning` turns the rows into a `track`, with the same steps for every layout: `clock` mends
   the times, `jumps` finds wild rows and teleports, and `fixes` moves repeated positions on.
4. `motion` adds velocity and any missing attitude, and `plausibility` warns of unlikely results.
5. `states` makes the PDUs.
"""
