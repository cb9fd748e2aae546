"""Radio communications and intercoms."""

from gateway.dis.table.forms import (
    ANGLES,
    F32,
    ID,
    ORIENTATION,
    POSITION,
    TYPE,
    U8,
    U16,
    U32,
    U64,
    VECTOR,
    Choice,
    Field,
    Form,
    Items,
    Octets,
    PduType,
    Record,
    bits_as_octets,
    count_at,
    is_dis_7,
    standard_records,
)

_RADIO_NUMBER = U16.as_role("radio_number")
_PATTERN_TYPE, _BEAM = Field(68, "antennaPatternType", U16), 1
_PATTERN_OCTETS = Field(70, "antennaPatternCount", U16)
_MODULATION_OCTETS = Field(100, "modulationParameterCount", U8)
_REFERENCE, _WORLD_AXES, _ENTITY_AXES = Field(20, "referenceSystem", U8), 1, 2


def _pattern_length(pdu: bytes, start: int) -> int:
    return _PATTERN_OCTETS.read(pdu)


def _beam_axes(pdu: bytes, start: int) -> int:
    is_beam = _PATTERN_TYPE.read(pdu) == _BEAM and _PATTERN_OCTETS.read(pdu) >= _REFERENCE.end
    return _REFERENCE.read(pdu, start) if is_beam else 0


def _beam(direction: Form) -> Record:
    return Record(
        36,
        Field(0, "beamDirection", direction),
        Field(12, "azimuthBeamwidth", F32),
        Field(16, "elevationBeamwidth", F32),
        _REFERENCE,
        Field(24, "ez", F32),
        Field(28, "ex", F32),
        Field(32, "phase", F32),
        length=_pattern_length,
    )


_PATTERN = Choice(
    _beam_axes,
    {
        _WORLD_AXES: _beam(ORIENTATION),
        _ENTITY_AXES: _beam(ANGLES),
        None: Record(0, Octets("data"), length=_pattern_length),
    },
)
_PARAMETER_COUNT = Field(30, "variableTransmitterParameterCount", U16, is_dis_7)
_SIGNAL_BITS = Field(28, "dataLength", U16)
_SIGNAL = (
    Field(20, "encodingScheme", U16),
    Field(22, "tdlType", U16),
    Field(24, "sampleRate", U32),
    _SIGNAL_BITS,
    Field(30, "samples", U16),
    Octets("data", bits_as_octets(_SIGNAL_BITS)),
)

TYPES = {
    25: PduType(
        "transmitter",
        104,
        Field(12, "radioReferenceID", ID),
        Field(18, "radioNumber", _RADIO_NUMBER),
        Field(20, "radioEntityType", TYPE),
        Field(28, "transmitState", U8),
        Field(29, "inputSource", U8),
        _PARAMETER_COUNT,
        Field(32, "antennaLocation", POSITION),
        Field(56, "relativeAntennaLocation", VECTOR),
        _PATTERN_TYPE,
        _PATTERN_OCTETS,
        Field(72, "frequency", U64),
        Field(80, "transmitFrequencyBandwidth", F32),
        Field(84, "power", F32),
        Field(
            88, "modulationType", Form("4H", "spreadSpectrum majorModulation detail radioSystem")
        ),
        Field(96, "cryptoSystem", U16),
        Field(98, "cryptoKeyId", U16),
        _MODULATION_OCTETS,
        Octets("modulationParametersList", _MODULATION_OCTETS.read),
        Items("antennaPatternList", lambda pdu, start: min(_PATTERN_OCTETS.read(pdu), 1), _PATTERN),
        Items(
            "variableTransmitterParameters",
            _PARAMETER_COUNT.read,
            standard_records({}),
            when=is_dis_7,
        ),
    ),
    26: PduType(
        "signal", 32, Field(12, "entityID", ID), Field(18, "radioID", _RADIO_NUMBER), *_SIGNAL
    ),
    27: PduType(
        "receiver",
        36,
        Field(12, "entityID", ID),
        Field(18, "radioID", _RADIO_NUMBER),
        Field(20, "receiverState", U16),
        Field(24, "receivedPower", F32),
        Field(28, "transmitterEntityID", ID),
        Field(34, "transmitterRadioId", U16),
    ),
    31: PduType(
        "intercom_signal",
        32,
        Field(12, "entityID", ID),
        Field(18, "communicationsDeviceID", U16),
        *_SIGNAL,
    ),
    32: PduType(
        "intercom_control",
        40,
        Field(12, "controlType", U8),
        Field(13, "communicationsChannelType", U8),
        Field(14, "sourceEntityID", ID),
        Field(20, "sourceCommunicationsDeviceID", U16),
        Field(22, "sourceLineID", U8),
        Field(23, "transmitPriority", U8),
        Field(24, "transmitLineState", U8),
        Field(25, "command", U8),
        Field(26, "masterEntityID", ID),
        Field(32, "masterCommunicationsDeviceID", U16),
        Field(34, "masterChannelID", U16),
        Octets("intercomParameters", count_at(36, U32)),
    ),
}
