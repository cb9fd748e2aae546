"""Recordings: file formats, the recorder and the player."""
