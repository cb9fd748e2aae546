"""Finds a simulator's convention mistakes from the physics of its own Entity State reports.

`sample` collects the traffic, and `examine` runs everything below on each sending application:

- `frames` decides on the frame, using `checks` (is this physically possible?) and `search`.
- `rates`, `timing` and `traffic` each return findings about one subject.
- `fix_trial` tries a fix before it is offered, and `fix_config` writes the fixes as YAML.

`compliance` stands apart: it reads every PDU as a stream, and checks an exercise's agreed limits.
"""
