"""ArduPilot's text log, as rows: each position, with the latest attitude and the GPS's date.

Every line is one message, and the FMT messages give the others' titles.
"""

from collections.abc import Iterable, Iterator

from gateway.formats.logs.rows import Row

_TITLES = (
    "TimeUS",
    "TimeMS",
    "Lat",
    "Lng",
    "Alt",
    "Roll",
    "Pitch",
    "Yaw",
    "Spd",
    "GCrs",
    "Power-up",
)
# 6 January 1980, less the leap seconds since then.
_GPS_EPOCH_S, _WEEK_S = 315_964_800 - 18, 604_800


def is_dataflash(head: str) -> bool:
    return any(line.startswith(("FMT, ", "FMT,128,")) for line in head[:4096].splitlines())


def _power_up(gps: dict[str, str]) -> float | None:
    """When the autopilot's clock began, in seconds since 1970.

    In older logs TimeMS is the GPS's time of week, and T, if it is there, is the autopilot's time.
    """
    try:
        week = int(gps.get("GWk") or gps["Week"])
        into_week_s = int(gps.get("GMS") or gps["TimeMS"]) / 1e3
        running_s = (
            int(gps["TimeUS"]) / 1e6
            if "TimeUS" in gps
            else int(gps.get("T") or gps["TimeMS"]) / 1e3
        )
        return _GPS_EPOCH_S + week * _WEEK_S + into_week_s - running_s if week else None
    except (KeyError, ValueError, OverflowError):
        return None


def dataflash_rows(lines: Iterable[str]) -> Iterator[Row]:
    """The GPS gives positions until the autopilot has an estimate of its own, in POS."""
    titles, attitude, has_estimate = dict[str, list[str]](), dict[str, str](), False
    date: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        if not line.startswith(("FMT,", "ATT,", "POS,", "GPS,")):
            continue
        name, *cells = (cell.strip() for cell in line.split(","))
        if name == "FMT":
            if cells[2:3] in (["ATT"], ["POS"], ["GPS"]):
                titles[cells[2]] = cells[4:]
            continue
        if len(cells) < len(titles.get(name, ())) or name not in titles:
            continue
        message = dict(zip(titles[name], cells, strict=False))
        if name == "ATT":
            attitude = {key: message.get(key, "") for key in ("Roll", "Pitch", "Yaw")}
            continue
        row = message | {"Yaw": ""} | attitude
        if name == "GPS":
            if message.get("I", "0") != "0":  # A second receiver.
                continue
            if not date and (began := _power_up(message)):
                date = {"Power-up": f"{began:.3f}"}
            # Before release 3.1 a GPS message has only the GPS's own time.
            row |= {"TimeMS": message.get("T") or message.get("Time") or message.get("TimeMS", "")}
            row |= {"Lat": ""} if message.get("Status") in ("0", "1") else {}
        has_estimate |= name == "POS"
        if name == "POS" or not has_estimate:
            row |= date
            yield Row(number, _TITLES, [row.get(title, "") for title in _TITLES])
