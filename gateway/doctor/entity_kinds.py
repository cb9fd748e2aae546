"""What is normal for each kind of entity: its height, its speed and its attitude.

The limits say what an entity of that kind cannot keep up, and `checks` uses them. The typical
values and spreads only weigh one hypothesis against another in the search.
"""

from typing import Any, NamedTuple

import numpy as np

from gateway.dis.identifiers import ROTORCRAFT
from gateway.doctor.reports import SenderReports

_PLATFORM, _MUNITION, _LIFE_FORM = 1, 2, 3
_LAND_DOMAIN, _SURFACE_DOMAIN, _SUBSURFACE_DOMAIN, _SPACE_DOMAIN = 1, 3, 4, 5
_ANY = np.inf


class KindProfile(NamedTuple):
    """What is normal for one kind of entity. Each field may be an array, with a row a report."""

    lowest_m: Any
    highest_m: Any
    ceiling_m: Any  # Seldom above this.
    fast_m_s: Any  # Seldom faster.
    climb_deg: Any  # The spread of the path about the horizontal.
    roll_deg: Any  # The spreads of roll and pitch about their expected values.
    pitch_deg: Any
    tilt_limit_deg: Any
    sideways_m_s: Any  # The most that wind, current or its own power moves it off its nose.
    astern_m_s: Any  # The fastest that it goes backwards.
    flies: Any = False  # It leans into its acceleration.
    floats: Any = False  # It keeps to sea level, and its pitch does not follow its path.
    kind: Any = 0  # Equal for reports with the same profile.


_VEHICLE = KindProfile(-500, 9000, 4000, 33, 10, 8, 3, 40, 1.0, 9)
_WALKER = KindProfile(-500, 15_000, 4000, 6, 20, 8, 8, _ANY, _ANY, 0)
_SHIP = KindProfile(-500, 4500, 4000, 16, 5, 9, 4, 35, 2.5, 5, floats=True)
_SUBMARINE = KindProfile(-11_000, 4500, 200, 16, 10, 6, 6, 45, 2.5, 5)
_AIRCRAFT = KindProfile(-500, 2e6, 16_000, 330, 12, 6, 8, 45, 28, 0, flies=True)
_HELICOPTER = KindProfile(-500, 15_000, 5000, 85, 15, 6, 8, 45, 35, 0, flies=True)
_MISSILE = KindProfile(-1500, 2e6, 200_000, 2500, 60, _ANY, 8, _ANY, 60, 0, flies=True)
_SPACECRAFT = _MISSILE._replace(highest_m=5e7, ceiling_m=2e6, fast_m_s=8000, sideways_m_s=150)
_OTHER = KindProfile(-11_000, 5e7, 2e6, 8000, 90, _ANY, _ANY, _ANY, _ANY, 0)


def profiles_of(reports: SenderReports) -> KindProfile:
    """The profile of each report, by its entity type. An unset type counts as an aircraft."""
    kind, domain = reports.type_field(56), reports.type_field(48)
    platform = kind <= _PLATFORM
    kinds = (
        (kind == _MUNITION, _MISSILE),
        (kind == _LIFE_FORM, _WALKER),
        (~platform, _OTHER),
        (domain == _SPACE_DOMAIN, _SPACECRAFT),
        (domain == _LAND_DOMAIN, _VEHICLE),
        (domain == _SURFACE_DOMAIN, _SHIP),
        (domain == _SUBSURFACE_DOMAIN, _SUBMARINE),
        (np.isin(reports.type_field(24), ROTORCRAFT), _HELICOPTER),
        (platform, _AIRCRAFT),
    )
    first_match = np.argmax([rows for rows, _ in kinds], axis=0)
    profile = KindProfile(*np.array([profile for _, profile in kinds]).T[:, first_match])
    return profile._replace(flies=profile.flies > 0, floats=profile.floats > 0, kind=first_match)
