"""Formats a record from `describe` as one line of text. A value that is cut short says so."""

from datetime import UTC, datetime
from typing import Any

from gateway.capture.inspect.describe import Record
from gateway.dis import layout
from gateway.dis.datagrams import FIRST_DATE_S
from gateway.text import count_of, printable

_NUMBERS = {"lat": ".6f", "lon": ".6f", "height": ".1f", "height_above_sea_level": ".1f"}
_NUMBERS |= {"heading": ".1f", "pitch": ".1f", "roll": ".1f", "speed": ".1f"}
_LABELS = {"height_above_sea_level": "msl"}
_MAX_TEXT_CHARACTERS, _MAX_ITEMS, _MAX_OCTETS = 120, 16, 16
# A line leaves out lengths and counts, and numbers that it shows in another form.
_ONLY_IN_JSON = {
    *("variableParameterCount", "variableTransmitterParameterCount", "modulationParameterCount"),
    *("antennaPatternCount", "systemDataLength", "numberOfBeams", "beamDataLength", "dataLength"),
    *("variableDatumLength", "recordLength", "length", "encodingScheme", "characterSet"),
    *("antennaLocation", "centerOfMass", "entityLocation", "objectLocation", "entityOrientation"),
    *("changeIndicator", "orientation"),
}
# A line leaves out zeros, except in these fields, where a zero is information.
_SHOWN_AT_ZERO = {"parameterValue", "fixedDatumID", "fixedDatumValue", "variableDatumID"}
_SHOWN_AT_ZERO |= {"receivedPower", "frequency", "altitudeFeet"}
# When a group has one of these keys, the line shows it in place of the fields that it explains.
_REPLACES = {
    "text": ("variableData", "data", "characters"),
    "utc": ("hour", "timePastHour"),
    "mode1": tuple(f"parameter{n}" for n in range(1, 6)),
}
_OCTETS = {"data", "variableData", "modulationParametersList", "intercomParameters"}


def _leaves(value: Any) -> list[Any]:
    if not isinstance(value, dict):
        return [value]
    return [leaf for inner in value.values() for leaf in _leaves(inner)]


def _group(group: Record) -> str:
    if "siteID" in group or "site" in group or "simulationAddress" in group:
        return ":".join(map(str, _leaves(group)))
    if "entityKind" in group:
        return ".".join(map(str, group.values()))
    if "x" in group or "psi" in group:
        return ",".join(map(_value, group.values()))
    if "parameterTypeName" in group:
        return f"{group['parameterTypeName']}={_value(group['parameterValue'])}"
    if "on" in group and not group["on"]:
        return "off"
    return "{" + " ".join(_words(group)) + "}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return _group(value)
    if isinstance(value, list):
        more = [f"and {len(value) - _MAX_ITEMS} more"] if len(value) > _MAX_ITEMS else []
        return "[" + " ".join([*map(_value, value[:_MAX_ITEMS]), *more]) + "]"
    if isinstance(value, float):
        return f"{value:z.7g}"
    return "not_finite" if value is None else str(value)


def _word(name: str, value: Any) -> str:
    if name == "text":
        return f'"{value[:_MAX_TEXT_CHARACTERS]}"' + "..." * (len(value) > _MAX_TEXT_CHARACTERS)
    if name in _OCTETS:
        is_short = len(value) <= _MAX_OCTETS
        return f"{name}=" + (
            f"0x{bytes(value).hex()}" if is_short else f"({count_of(len(value), 'byte')})"
        )
    return name if value is True else f"{name}={_value(value)}"


def _is_blank(name: str, value: Any) -> bool:
    if value is None:
        return name in ("code", "altitudeFeet")
    return name not in _SHOWN_AT_ZERO and all(leaf in (0, []) for leaf in _leaves(value))


def _words(group: Record) -> list[str]:
    hidden = {name for first, names in _REPLACES.items() if first in group for name in names}
    hidden |= {f"{name}Name" for name in group}
    shown = {name: group.get(f"{name}Name", value) for name, value in group.items()}
    return [
        _word(name, value)
        for name, value in shown.items()
        if name not in hidden and name not in _ONLY_IN_JSON and not _is_blank(name, value)
    ]


def _field_words(record: Record) -> list[str]:
    fields = dict(record.get("fields", {}))
    if probe := record.get("probe"):
        return [f"(loop probe for {probe['name']}, nonce {probe['nonce']})"]
    if "marking" in record:
        return _words({"variableParameters": fields["variableParameters"]})
    if "entity" in record and fields:
        del fields[next(iter(fields))]  # The first field is the ID that the line already shows.
    if "lat" in record and record["pdu_type"] in (layout.FIRE, layout.DETONATION):
        del fields["location"]
    return _words(fields)


def line_of(record: Record) -> str:
    """Returns the line without its newline. Anything that a terminal would act on is escaped."""
    time = record["time"]
    dated = FIRST_DATE_S <= time < 2**33
    words = [f"{datetime.fromtimestamp(time, UTC):%H:%M:%S.%f}"[:-3] if dated else f"{time:10.3f}"]
    words += [record["sender"]] if record["sender"] else []
    if "mark" in record:
        return printable(f'{words[0]} mark "{record["mark"]}"')
    if "error" in record:
        return " ".join([*words, f"dropped, {record['error']}: {record['detail']}"])
    words += [f"v{record['version']}", f"ex{record['exercise']}", record["name"]]
    words.append(record.get("entity", ""))
    if "marking" in record:
        words += [f'"{record["marking"]}"', record["entity_type"]]
    words += [f"({record['type_name']})"] if record.get("type_name") else []
    words += [f"dr={record['algorithm']}"] if "algorithm" in record else []
    words += [
        f"{_LABELS.get(key, key)}={record[key]:z{form}}".replace("heading=360.0", "heading=0.0")
        for key, form in _NUMBERS.items()
        if record.get(key) is not None
    ]
    if "position" in record and record["lat"] is None:
        words.append("position=" + ",".join(map(_value, record["position"])))
    flags = record.get("appearance", record.get("fields", {}).get("entityAppearance", 0)) >> 16
    words += ["frozen"] if flags & layout.FROZEN else []
    words += ["deactivated"] if flags & layout.DEACTIVATED else []
    words += _field_words(record)
    if lack := record.get("undecoded") or record.get("incomplete"):
        words.append(f"({record['length']} bytes; {lack})")
    return printable(" ".join(filter(None, words)))
