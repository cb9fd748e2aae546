"""Says what decoded numbers stand for: words for codes, text for bytes, a transponder's modes.

The numbers stay as they are. Each meaning is added beside its number, under a new name.
"""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from gateway.dis import timestamps
from gateway.dis.identifiers import force_text, marking_text
from gateway.dis.view.decode import Fields


def _numbered(words: str, first: int = 0) -> dict[int, str]:
    return dict(enumerate(words.split(), first))


# The word for the field X is added as XName.
WORDS = {
    "transmitState": _numbered("off on_not_transmitting transmitting"),
    "receiverState": _numbered("off on_not_receiving receiving"),
    "encodingClass": _numbered("audio raw_binary application_specific database_index"),
    "beamStatus": _numbered("active deactivated"),
    "detachedIndicator": _numbered("attached detached"),
    "systemMode": _numbered("off standby normal emergency low_sensitivity", 1),
    "reason": _numbered("other recess termination system_failure security_violation"),
    "acknowledgeFlag": _numbered("create_entity remove_entity start_resume stop_freeze", 1),
    "responseFlag": _numbered("other able_to_comply unable_to_comply pending_operator_action"),
    "detonationResult": _numbered(
        "other entity_impact entity_proximate ground_impact ground_proximate detonation dud"
    ),
}
_AUDIO = _numbered("mu_law cvsd adpcm pcm_16_big_endian pcm_8 vq", 1)
_AUDIO |= {8: "gsm_full_rate", 9: "gsm_half_rate", 10: "speex", 100: "pcm_16_little_endian"}
_ENCODING_TYPE_BITS = 14
_PARTS = {4096: "turret_1", 4416: "gun_1"}
_METRICS = ("position", "extension", "x", "y", "z", "azimuth", "elevation", "rotation")
_METRIC_BITS = 31
# Mark X, XII and XIIA transponders. Other systems put other things in the same parameters.
_TRANSPONDERS = 1, 9
_MODE_FLAGS = {"on": 0x2000, "damaged": 0x4000, "malfunction": 0x8000}
_CODE, _MODE_1_CODE, _NO_ALTITUDE, _EMERGENCY, _IDENT = 0o7777, 0o77, 2047, 0x02, 0x04
_LAST_DATE_S = 2**33


def _text(octets: list[int]) -> Fields:
    """Returns the key `text`, or no key if the bytes are not printable text."""
    try:
        text = bytes(octets).rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return {}
    return {"text": text} if text and "".join(text.split()).isprintable() else {}


def _encoding(signal: Fields) -> Fields:
    kind, number = divmod(signal["encodingScheme"], 1 << _ENCODING_TYPE_BITS)
    added: Fields = {"encodingClass": kind, "encodingType": number}
    if kind:
        return added | _text(signal.get("data", []))
    return added | ({"encodingTypeName": _AUDIO[number]} if number in _AUDIO else {})


def _articulation(part: Fields) -> Fields:
    metric = part["parameterType"] & _METRIC_BITS
    kind = part["parameterType"] - metric
    if not 1 <= metric <= 2 * len(_METRICS):
        return {}
    measure = _METRICS[(metric - 1) // 2] + ("" if metric % 2 else "_rate")
    return {"parameterTypeName": f"{_PARTS.get(kind, kind)}.{measure}"}


def _modes(iff: Fields) -> Fields:
    if iff["systemID"]["systemType"] not in _TRANSPONDERS:
        return {}
    one, two, three, four, five = (iff[f"parameter{n}"] for n in range(1, 6))
    hundreds, is_negative = divmod(five & _CODE, 2)
    feet = None if hundreds == _NO_ALTITUDE else hundreds * (-100 if is_negative else 100)
    # The first digit of a code is in its highest bits.
    modes = {
        "mode1": (one, "code", f"{one & _MODE_1_CODE:02o}"),
        "mode2": (two, "code", f"{two & _CODE:04o}"),
        "mode3": (three, "code", f"{three & _CODE:04o}"),
        "mode4": (four, "code", None if four & _CODE == _CODE else str(four & _CODE)),
        "modeC": (five, "altitudeFeet", feet),
    }
    added: Fields = {
        mode: {key: value} | {flag: bool(bits & mask) for flag, mask in _MODE_FLAGS.items()}
        for mode, (bits, key, value) in modes.items()
    }
    flags = iff["dataField2"]
    return added | {"emergency": bool(flags & _EMERGENCY), "ident": bool(flags & _IDENT)}


def _clock(time: Fields) -> Fields:
    seconds = time["hour"] * timestamps.HOUR_S + timestamps.seconds_past_hour(time["timePastHour"])
    if not time["hour"] or seconds > _LAST_DATE_S:
        return {}
    return {
        "utc": f"{datetime.fromtimestamp(round(seconds, 3), UTC):%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"
    }


def _marking(marking: Fields) -> Fields:
    return {"text": marking_text(marking["characterSet"], bytes(marking["characters"]))}


# Each function explains any group that has the field in its key. That is the last field which the
# function reads, so it is never called for a group that a short PDU has cut off.
_EXPLAINED_BY: dict[str, Callable[[Fields], Fields]] = {
    "encodingScheme": _encoding,
    "parameterValue": _articulation,
    "parameter6": _modes,
    "timePastHour": _clock,
    "characters": _marking,
    "variableData": lambda datum: _text(datum["variableData"]),
    "forceID": lambda fields: {"forceIDName": force_text(fields["forceID"])},
}


def explain(value: Any) -> None:
    """Adds meanings to decoded fields, in place and at every depth."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        for item in value:
            explain(item)
    elif isinstance(value, dict):
        for name, inner in list(value.items()):
            if name in _EXPLAINED_BY:
                value.update(_EXPLAINED_BY[name](value))
            elif isinstance(inner, dict | list):
                explain(inner)
        for name in [name for name in value if name in WORDS]:
            if word := WORDS[name].get(value[name]):
                value[f"{name}Name"] = word
