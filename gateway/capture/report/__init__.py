"""The after-action report: one HTML page that says what happened in a recording.

`analysis` reads the recording once, with the help of `tracks` and `usage`. `page` lays out the
result with `overview`, `action` and `technical`. `assets` puts the map into the page.
"""
