"""Distance on the globe, and the delay that it implies."""

from fractions import Fraction
from math import asin, cos, radians, sin, sqrt

from pathmarket import v1

KM_PER_UNIT = {"m": Fraction(1, 1000), "km": Fraction(1), "mi": Fraction("1.609344")}
EARTH_RADIUS_KM = 6_371.0088
# Light in a vacuum, over the group index of single-mode fibre.
FIBRE_KM_PER_S = 299_792.458 / 1.468


def distance_km(a: v1.Location, b: v1.Location) -> float:
    """Along the great circle."""
    north, east = radians(b.latitude - a.latitude), radians(b.longitude - a.longitude)
    haversine = sin(north / 2) ** 2 + cos(radians(a.latitude)) * cos(radians(b.latitude)) * sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_KM * asin(min(1.0, sqrt(haversine)))


def fibre_delay_us(length_km: float) -> int:
    return round(length_km / FIBRE_KM_PER_S * 10**6)
