"""The logs that are known by their titles. To add one, add its entry.

`marks` are titles that must all be there, with `/` between alternatives and `!` before one that
must not be. `columns` are in the notation of `--column`. Where a field has several, each row
takes the first that has a value. The first layout that fits is taken.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gateway.formats.logs.columns import Column

ANY_AIRCRAFT = "1.2.0.0.0.0.0"
_DRONE, _SHIP = "1.2.0.50.0.0.0", "1.3.0.0.0.0.0"


def _spelling(title: str) -> str:
    """The title without its case and spacing, which editors and spreadsheets change."""
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", title)).strip("#").lower()


@dataclass(frozen=True)
class Layout:
    """The titles by which one source's logs are known, and how their columns are read."""

    name: str
    marks: str
    columns: str
    entity_type: str = ANY_AIRCRAFT
    marking: str = ""  # A pattern that finds it in the lines above the titles.
    # An entity whose rows are further apart than this was away in between.
    max_gap_s: float = 3600.0
    # Whether the times count from a start although they are dated, so that they may start again.
    counts_from_start: bool = False
    # Whether an entity stays, without any more rows, until a row removes it or its run ends.
    lives_until_removed: bool = False
    # Whether the sign of the magnetic variation is to be corrected from the direction of travel.
    has_unsure_variation: bool = False

    def fits(self, titles: Sequence[str]) -> bool:
        present = set(map(_spelling, titles))
        return all(
            present.isdisjoint(map(_spelling, mark.lstrip("!").split(" / "))) == (mark[0] == "!")
            for mark in _entries(self.marks)
        )

    def candidates(self) -> list[Column]:
        return list(map(Column.parse, _entries(self.columns)))


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in re.split("[;\n]", text) if entry.strip()]


def _each(columns: str, prefixes: Iterable[str]) -> str:
    """The same columns under each prefix to their titles."""
    return "\n".join(re.sub(r"(?<!none)=", f"={prefix}", columns) for prefix in prefixes) + "\n"


_PLACE = "latitude=Latitude; longitude=Longitude\n"
_GARMIN = """time=Lcl Time; date=Lcl Date; zone=UTCOfst; fix=GPSfix,none=NoSoln
    heading=HDG,magnetic; speed=GndSpd,kt; pitch=Pitch; roll=Roll\n"""
_GARMIN_TAIL = r'aircraft_ident="*([^",;\t\r\n]*)'
_TACVIEW = """longitude=Longitude,held; latitude=Latitude,held; height=Altitude,m,msl,held
    heading=Yaw (deg),held; pitch=Pitch (deg),held; roll=Roll (deg),held
    heading=Yaw,held; pitch=Pitch,held; roll=Roll,held\n"""
_ARDUPILOT_PLACE = "latitude=Lat,or-e7,none=0; longitude=Lng,or-e7; height=Alt,m,msl"
_ARDUPILOT_ANGLES = "heading=Yaw; pitch=Pitch; roll=Roll"

LAYOUTS = (
    Layout(
        "Garmin G3X",
        "Lcl Date; Lcl Time; UTC Time; !AltMSL",
        _GARMIN
        + _PLACE
        + """height=AltGPS,ft,msl; height=AltInd,ft,msl
        course=TRK; variation=-MagVar""",
        has_unsure_variation=True,
        marking=_GARMIN_TAIL,
    ),
    Layout(
        "Garmin G1000",
        "Lcl Date; Lcl Time",
        _GARMIN
        + _PLACE
        + """height=AltGPS,ft,ellipsoid; height=AltMSL,ft,msl; height=AltB,ft,msl
        course=TRK,magnetic; variation=MagVar""",
        marking=_GARMIN_TAIL,
    ),
    Layout(
        "Flightradar24",
        "Position; Altitude; Callsign / Direction; Timestamp / UTC / Timestamp UTC",
        """time=Timestamp; time=UTC; time=Timestamp UTC; position=Position; height=Altitude,ft,msl
        course=Direction; speed=Speed,kt; marking=Callsign""",
        max_gap_s=43200.0,  # No receiver hears it over an ocean.
    ),
    Layout(
        "Flightradar24, granular",
        "hex; altitude; no_position / vspeed",
        _PLACE
        + """time=receiver_time; time=network_time; entity=hex; marking=callsign
        height=altitude,ft,msl; course=track; speed=speed,kt""",
        max_gap_s=43200.0,
    ),
    Layout(
        "MSFS Flight Recorder",
        "Milliseconds; Latitude; Altitude; Bank; TrueHeading",
        _PLACE
        + """time=Milliseconds,ms; height=Altitude,ft,msl
        heading=TrueHeading; pitch=-Pitch; roll=-Bank""",
    ),
    Layout(
        "JSBSim",
        """Altitude ASL (ft) / Latitude Geodetic (deg) / /fdm/jsbsim/position/long-gc-deg"""
        """ / /fdm/jsbsim/position/long-gc-rad""",
        """time=Time,s; latitude=Latitude Geodetic (deg)\n"""
        + _each("latitude=lat-geod-deg; latitude=lat-geod-rad,rad", ["/fdm/jsbsim/position/"])
        + """latitude=Latitude (deg),geocentric; longitude=Longitude (deg)
        height=Altitude ASL (ft),ft,msl; heading=Psi (deg); pitch=Theta (deg); roll=Phi (deg)
        heading=Psi (rad),rad; pitch=Theta (rad),rad; roll=Phi (rad),rad\n"""
        + _each(
            """latitude=lat-gc-deg,geocentric; latitude=lat-gc-rad,rad,geocentric
            longitude=long-gc-deg; longitude=long-gc-rad,rad
            height=h-sl-ft,ft,msl; height=h-sl-meters,m,msl; height=geod-alt-ft,ft,msl""",
            ["/fdm/jsbsim/position/"],
        )
        + _each(
            """heading=psi-deg; heading=psi-rad,rad; heading=heading-true-rad,rad
            pitch=theta-deg; pitch=theta-rad,rad; pitch=pitch-rad,rad
            roll=phi-deg; roll=phi-rad,rad; roll=roll-rad,rad""",
            ["/fdm/jsbsim/attitude/"],
        ),
    ),
    Layout(
        "FlightGear",
        "/position/latitude-deg",
        """time=Time,s; time=/sim/time/elapsed-sec,s; height=/position/altitude-ft,ft,msl
        latitude=/position/latitude-deg; longitude=/position/longitude-deg\n"""
        + _each("heading=heading-deg; pitch=pitch-deg; roll=roll-deg", ["/orientation/"]),
    ),
    Layout(
        "ForeFlight",
        "Timestamp; Latitude; Longitude; Altitude; Course; Speed; Bank; Pitch; !Heading",
        _PLACE
        + """time=Timestamp; height=Altitude,ft,msl; pitch=Pitch; roll=Bank
        course=Course,unsigned; speed=Speed,kt,unsigned""",
        marking=r'Tail Number[^\r\n]*[\r\n]+(?:"[^"]*"|[^,;\t]*)[,;\t] *"?([^",;\t\r\n]*)',
    ),
    Layout(
        "AIS",
        "MMSI; !Pitch",
        """time=BaseDateTime; time=Timestamp,dmy; time=date_time_utc; entity=MMSI
        latitude=LAT,none=91; latitude=Latitude,none=91
        longitude=LON,none=181; longitude=Longitude,none=181
        heading=Heading,none=511; heading=TrueHeading,none=511
        course=COG,ais; course=Course,ais
        speed=SOG,kt,unsigned,none=102.3; marking=VesselName; marking=Name; marking=ShipName
        vehicle=Type of mobile,none=Base Station,none=AtoN""",
        _SHIP,
    ),
    Layout(
        "Airdata",
        "time(millisecond); latitude",
        """time=time(millisecond),ms; clock=datetime(utc)
        latitude=latitude,none=0; longitude=longitude
        height=altitude_above_seaLevel(feet),ft,msl; height=altitude_above_seaLevel(meters),m,msl
        height=altitude(feet),ft,msl; height=altitude(meters),m,msl
        height=height_above_takeoff(feet),ft,takeoff; height=height_above_takeoff(meters),m,takeoff
        height=ascent(feet),ft,takeoff; height=ascent(meters),m,takeoff
        heading=compass_heading(degrees); pitch=pitch(degrees); roll=roll(degrees)
        speed=speed(mph),mph; speed=speed(m/s),mps; speed=speed(km/h),kmh; speed=speed(kph),kmh""",
        _DRONE,
    ),
    Layout(
        # Its Yaw is that of a second antenna, and 0 without one.
        "ArduPilot GPS",
        "TimeUS / TimeMS; Lng; GCrs; !Power-up",
        """time=timestamp; time=TimeUS,us; time=T,ms; time=TimeMS,ms
        course=GCrs; speed=Spd,mps; fix=Status,none=0,none=1\n"""
        + _ARDUPILOT_PLACE,
        _DRONE,
    ),
    Layout(
        "ArduPilot",
        "TimeUS / TimeMS / POS.Lng / AHR2.Lng / GPS.Lng; Lng / POS.Lng / AHR2.Lng / GPS.Lng",
        "time=timestamp; time=TimeUS,us; time=TimeMS,ms; epoch=Power-up\n"
        "course=GCrs; speed=Spd,mps\n"
        + _each("time=TimeUS,us; " + _ARDUPILOT_PLACE, ["POS.", "AHR2.", "GPS."])
        + f"{_ARDUPILOT_PLACE}; {_ARDUPILOT_ANGLES}\n"
        + _each("heading=Yaw,held; pitch=Pitch,held; roll=Roll,held", ["ATT.", "AHR2."]),
        _DRONE,
    ),
    Layout(
        "MAVLink",
        "relative_alt / GLOBAL_POSITION_INT.alt; time_boot_ms / GLOBAL_POSITION_INT.time_boot_ms",
        "time=timestamp\n"
        + _each(
            """time=time_boot_ms,ms; latitude=lat,e7,none=0; longitude=lon,e7; height=alt,mm,msl
            heading=hdg,cdeg,none=65535""",
            ["", "GLOBAL_POSITION_INT."],
        ),
        _DRONE,
    ),
    Layout(
        "PX4",
        "timestamp; lat; alt; eph; epv; lat_lon_reset_counter",
        "time=timestamp,us; latitude=lat,none=0; longitude=lon; height=alt,m,msl; heading=yaw,rad",
        _DRONE,
    ),
    Layout(
        "OpenSky, from the traffic library",
        "icao24; altitude; groundspeed / track / vertical_rate",
        _PLACE
        + """time=last_position; time=timestamp; entity=icao24; marking=callsign
        height=geoaltitude,ft,ellipsoid; height=altitude,ft,msl
        course=track; speed=groundspeed,kt""",
    ),
    Layout(
        # A row repeats an old position under a new time, so the position's own time comes first.
        "OpenSky",
        "icao24; baroaltitude / baro_altitude / geoaltitude / geo_altitude",
        """time=lastposupdate,none=0; time=time_position; time=time; time=timestamp
        entity=icao24; marking=callsign; latitude=lat; longitude=lon
        height=geoaltitude,m,ellipsoid; height=baroaltitude,m,msl
        course=heading; course=true_track; speed=velocity,mps\n"""
        + _PLACE,
    ),
    Layout(
        "X-Plane Data.txt",
        "__lat,__deg; __lon,__deg",
        """time=_totl,_time,s; time=missn,_time,s; time=_real,_time,s; time=_zulu,_time,hours
        latitude=__lat,__deg; longitude=__lon,__deg
        height=__alt,ftmsl,ft,msl; height=___CG,ftMSL,ft,msl; height=p-alt,ftMSL,ft,msl
        heading=hding,_true; pitch=pitch,__deg; roll=_roll,__deg""",
    ),
    Layout(
        "Tacview CSV export",
        "ISO time / Unix time; Longitude; Altitude",
        _TACVIEW + "time=ISO time; time=Unix time; entity=Id; marking=Pilot; marking=Name",
    ),
    Layout("Tacview CSV", "Time; Longitude; Altitude; Yaw (deg)", _TACVIEW + "time=Time"),
    Layout(
        "GPX",
        "<trk>",
        """time=<time>; entity=<trk>; marking=<name>; latitude=lat; longitude=lon
        height=<ele>,m,msl; course=<course>; speed=<speed>,mps""",
    ),
    Layout(
        # An object that does not change has no lines.
        "ACMI",
        "#frame; object",
        _PLACE
        + """time=#frame; height=Altitude,m,msl; height=Ellipsoid altitude,m,ellipsoid
        heading=Yaw; pitch=Pitch; roll=Roll; entity=object; exercise=exercise
        type=Type; force=Color; marking=CallSign; removed=removal""",
        max_gap_s=86400.0,
        counts_from_start=True,
        lives_until_removed=True,
    ),
)


def layout_of(titles: Sequence[str]) -> Layout | None:
    return next((layout for layout in LAYOUTS if layout.fits(titles)), None)
