"""Boundaries that a rounded number must not move: a shell at a radius, a count at a threshold."""

import math
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, Decimal

_SINGLE = 2.0**-23  # the rounding of a 32-bit float
_MOST_CHANCE = 0.02  # that digits which were meant as they stand look like a rounding


def _last_place(written: float) -> Decimal:
    return Decimal(1).scaleb(Decimal(repr(written)).as_tuple().exponent)  # type: ignore[arg-type]


def has_digits_of(written: float, exact: float) -> bool:
    """Whether `written` is `exact`, rounded or cut off after its last digit."""
    place, digits = _last_place(written), Decimal(repr(written))
    if abs(exact - written) > place:
        return False
    ways = (ROUND_DOWN, ROUND_HALF_EVEN)
    return any(Decimal(repr(exact)).quantize(place, way) == digits for way in ways)


def stands_for(written: float, exact: float, spacing: float) -> bool:
    """Whether `written` plainly means `exact`, which lies `spacing` from others of its kind."""
    if abs(written - exact) <= min(_SINGLE * abs(exact), _MOST_CHANCE * spacing):
        return True
    return _last_place(written) <= _MOST_CHANCE * spacing and has_digits_of(written, exact)


def meant_radius(radius: float) -> float:
    """The radius, or the root of a whole number just above it that it stands for."""
    if not 1 < radius < 1e6:
        return radius
    shell = math.sqrt(math.ceil(radius**2))
    # Just below a whole number is how people leave that distance out.
    return shell if shell % 1 and stands_for(radius, shell, 0.5 / shell) else radius


def nearly_reaches(radius: float, shell: float) -> bool:
    """Whether a radius may have been meant to take in this shell, which it does not."""
    if radius % 0.25 == 0:
        return False
    return shell - radius < 1e-3 or (radius < 4 and has_digits_of(radius, shell))


def meant_count(coverage: float, sites: int) -> float:
    """The number of particles at a coverage: a whole number, if the coverage stands for one."""
    count = round(coverage * sites, 6)  # 0.07 * 100 is 7, not just above it
    whole = round(count)
    return whole if stands_for(coverage, whole / sites, 1 / sites) else count
