"""Recognises common file types that the gateway cannot read, and says how to convert each."""

import re

_GPSBABEL = "Convert it to GPX: gpsbabel -t -i {} -f FILE -o gpx -F track.gpx"
_MAVLOGDUMP = "Convert it with pymavlink: mavlogdump.py --format csv --types {} FILE > track.csv"
# Each entry is a pattern for the start of the file, and the message that follows the file's name.
_KINDS = (
    (rb"\s*<.{0,2000}?<kml\b|\s*<kml\b", "is KML. " + _GPSBABEL.format("kml")),
    (rb"A[A-Z0-9]{3}.{0,4000}?[\r\n]H[FOP]DTE", "is an IGC flight log. " + _GPSBABEL.format("igc")),
    (
        rb"ULog\x01\x12\x35",
        "is a PX4 ULog. Convert it with pyulog: ulog2csv -m vehicle_global_position FILE",
    ),
    (
        # Microseconds since 1970, then the first byte of a MAVLink message.
        rb"\x00[\x03-\x0f].{6}[\xfd\xfe]",
        "is a MAVLink telemetry log (tlog). " + _MAVLOGDUMP.format("GLOBAL_POSITION_INT"),
    ),
    (rb"\xa3\x95\x80", "is a binary ArduPilot log. " + _MAVLOGDUMP.format("AHR2")),
    (rb"\xd0\xcf\x11\xe0", "is an Excel or other office file. Save the sheet as CSV"),
    (rb".{8}\.FIT", "is a FIT file. " + _GPSBABEL.format("garmin_fit")),
    (rb"\$G[A-Z]{4},", "is NMEA. " + _GPSBABEL.format("nmea")),
    (rb"\s*<.{0,200}?<Tacview", "is Tacview's XML debriefing. Save the flight as .acmi instead"),
    (rb"PK\x03\x04", "is a zip inside another compressed file. Unpack it first"),
    (rb"7z\xbc\xaf|Rar!|.{257}ustar", "is a 7z, RAR or tar archive. Unpack it first"),
    (rb"\x1f\x8b|\xfd7zXZ|BZh|\x28\xb5\x2f\xfd", "is compressed twice. Unpack it first"),
)


def describe_unsupported(head: bytes) -> str | None:
    """Returns advice for a file that starts with `head`, or None if its type is not listed."""
    start = head[:8192].removeprefix(b"\xef\xbb\xbf")
    return next((words for pattern, words in _KINDS if re.match(pattern, start, re.DOTALL)), None)
