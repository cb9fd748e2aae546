"""Distributed emissions: radars and jammers, designators, IFF and sonars."""

from gateway.dis.table.forms import (
    ACCELERATION,
    ADDRESS,
    ALGORITHM,
    EVENT,
    F32,
    I16,
    I32,
    ID,
    POSITION,
    U8,
    U16,
    U32,
    VECTOR,
    Choice,
    Field,
    Form,
    Items,
    Member,
    Octets,
    PduType,
    Record,
    count_at,
    is_dis_7,
    value,
)

_EMITTER = Field(12, "emittingEntityID", ID), Field(18, "eventID", EVENT)
_SWEEP = "beamAzimuthCenter beamAzimuthSweep beamElevationCenter beamElevationSweep beamSweepSync"
_PULSES = "frequency frequencyRange effectiveRadiatedPower pulseRepetitionFrequency pulseWidth"

_TARGET = Record(
    8, Field(0, "entityID", ID), Field(6, "emitterNumber", U8), Field(7, "beamNumber", U8)
)
# Beams and systems state their lengths too, but senders get those wrong or leave them 0.
BEAM = Record(
    52,
    Field(0, "beamDataLength", U8),
    Field(1, "beamIDNumber", U8),
    Field(2, "beamParameterIndex", U16),
    Field(4, "fundamentalParameterData", Form("10f", f"{_PULSES} {_SWEEP}")),
    Field(44, "beamFunction", U8),
    Field(46, "highDensityTrackJam", U8),
    Field(47, "beamStatus", U8, is_dis_7),
    Field(48, "jammingModeSequence", U32),
    Items("trackJamRecords", count_at(45, U8), _TARGET),
)
BEAM_DEACTIVATED = 0x01
_BEAM_COUNT = Field(1, "numberOfBeams", U8)
EMITTER_SYSTEM = Record(
    20,
    Field(0, "systemDataLength", U8),
    _BEAM_COUNT,
    Field(4, "emitterSystem", Form("HBB", "emitterName emitterFunction emitterIDNumber")),
    Field(8, "location", VECTOR),
    Items("beamRecords", _BEAM_COUNT.read, BEAM),
)

_SYSTEM_TYPE, _OPTIONS = (
    Field(36, "systemID.systemType", U16),
    Field(41, "systemID.changeOptions", U8),
)
_INTERROGATORS, _COMBINED, _AS_INTERROGATOR = (2, 4, 6, 7, 8), (12, 13), 0x10
LAYER_NUMBER, _LAYER_LENGTH = Field(0, "layerNumber", U8), Field(2, "length", U16)
_REPORTER = Field(4, "reportingSimulation", ADDRESS)


def is_interrogator(pdu: bytes) -> bool:
    if _SYSTEM_TYPE.read(pdu) in _COMBINED:
        return _OPTIONS.read(pdu) & _AS_INTERROGATOR != 0
    return _SYSTEM_TYPE.read(pdu) in _INTERROGATORS


def _layer(size: int, *members: Member) -> Record:
    return Record(size, LAYER_NUMBER, _LAYER_LENGTH, *members, length=_LAYER_LENGTH.read)


def _layer_kind(pdu: bytes, start: int) -> int:
    """Returns the layer's number, or -3 for an interrogator's layer 3, whose layout differs."""
    number = LAYER_NUMBER.read(pdu, start)
    return -3 if number == 3 and is_interrogator(pdu) else number


_IFF_PULSES = Record(
    24,
    Field(0, "effectiveRadiatedPower", F32),
    Field(4, "frequency", F32),
    Field(8, "pulseGroupRepetitionFrequency", F32),
    Field(12, "pulseWidth", F32),
    Field(16, "burstLength", U32),
    Field(20, "applicableModes", U8),
)
_LATER_LAYER = _layer(8, _REPORTER, Octets("data"))
_LAYER = Choice(
    _layer_kind,
    {
        2: _layer(
            28,
            Field(4, "beamData", Form("5f", _SWEEP)),
            Field(24, "operationalParameter1", U8),
            Field(25, "operationalParameter2", U8),
            Items("fundamentalParameters", count_at(26, U16), _IFF_PULSES),
        ),
        3: _LATER_LAYER,
        -3: _layer(
            24,
            _REPORTER,
            Field(8, "status", U8),
            Field(12, "messageFormats", U32),
            Field(16, "interrogatedEntityID", ID),
            Octets("data"),
        ),
        4: _LATER_LAYER,
        5: _LATER_LAYER,
        None: _layer(4, Octets("data")),
    },
)

_SHAFT = Record(
    8,
    Field(0, "currentShaftRPMs", I16),
    Field(2, "orderedShaftRPMs", I16),
    Field(4, "shaftRPMRateOfChange", I32),
)
_PASSIVE_ACTIVITY = Record(4, Field(0, "parameterIndex", U16), Field(2, "value", I16))
_SONAR_BEAM = Record(
    24,
    Field(1, "beamIDNumber", U8),
    Field(4, "activeEmissionParameterIndex", U16),
    Field(6, "scanPattern", U16),
    Field(8, "beamCenterAzimuthHorizontal", F32),
    Field(12, "azimuthalBeamwidthHorizontal", F32),
    Field(16, "beamCenterDepressionElevation", F32),
    Field(20, "beamwidthDownElevation", F32),
)
_SONAR = Record(
    20,
    Field(
        4, "acousticEmitter", Form("HBB", "acousticSystemName acousticFunction acousticIDNumber")
    ),
    Field(8, "location", VECTOR),
    Items("beamRecords", count_at(1, U8), _SONAR_BEAM),
)
_ENGINE = value(Form("2f", "powerSetting engineRpm"))
_NOZZLE = value(Form("2f", "horizontalDeflectionAngle verticalDeflectionAngle"))

TYPES = {
    23: PduType(
        "electromagnetic_emission",
        28,
        *_EMITTER,
        Field(24, "stateUpdateIndicator", U8),
        Items("systems", count_at(25, U8), EMITTER_SYSTEM),
    ),
    24: PduType(
        "designator",
        88,
        Field(12, "designatingEntityID", ID),
        Field(18, "codeName", U16),
        Field(20, "designatedEntityID", ID),
        Field(26, "designatorCode", U16),
        Field(28, "designatorPower", F32),
        Field(32, "designatorWavelength", F32),
        Field(36, "designatorSpotWrtDesignated", VECTOR),
        Field(48, "designatorSpotLocation", POSITION),
        Field(72, "deadReckoningAlgorithm", ALGORITHM),
        Field(76, "entityLinearAcceleration", ACCELERATION),
    ),
    28: PduType(
        "iff",
        60,
        *_EMITTER,
        Field(24, "location", VECTOR),
        _SYSTEM_TYPE,
        Field(38, "systemID.systemName", U16),
        Field(40, "systemID.systemMode", U8),
        _OPTIONS,
        Field(42, "systemDesignator", U8, is_dis_7),
        Field(43, "systemSpecificData", U8, is_dis_7),
        Field(44, "systemStatus", U8),
        Field(45, "dataField1", U8),
        Field(46, "informationLayers", U8),
        Field(47, "dataField2", U8),
        *(Field(46 + 2 * n, f"parameter{n}", U16) for n in range(1, 7)),
        Items("layers", None, _LAYER),
    ),
    29: PduType(
        "underwater_acoustic",
        32,
        *_EMITTER,
        Field(24, "stateChangeIndicator", U8),
        Field(26, "passiveParameterIndex", U16),
        Field(28, "propulsionPlantConfiguration", U8),
        Items("shaftRPMs", count_at(29, U8), _SHAFT),
        Items("apaData", count_at(30, U8), _PASSIVE_ACTIVITY),
        Items("emitterSystems", count_at(31, U8), _SONAR),
    ),
    30: PduType(
        "supplemental_emission",
        28,
        Field(12, "originatingEntityID", ID),
        Field(18, "infraredSignatureRepresentationIndex", U16),
        Field(20, "acousticSignatureRepresentationIndex", U16),
        Field(22, "radarCrossSectionSignatureRepresentationIndex", U16),
        Items("propulsionSystemData", count_at(24, U16), _ENGINE),
        Items("vectoringSystemData", count_at(26, U16), _NOZZLE),
    ),
}
