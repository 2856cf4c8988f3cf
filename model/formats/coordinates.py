"""Places on the globe, as rows of latitude and longitude in degrees."""

import math
from pathlib import Path

import numpy as np

from ..errors import InvalidInput
from ..graph import Floats
from .tables import column_key, find_table, read_columns

LIMITS = {"latitude": 90, "longitude": 180}
EARTH_RADIUS_KM = 6371


def read_coordinates(path: Path) -> Floats | None:
    """Each vertex's place, or NaN where both cells are empty. None if the table has neither column."""

    def has_a_coordinate(header: list[str]) -> bool:
        keys = set(map(column_key, header))
        return "id" in keys and not keys.isdisjoint(LIMITS)

    if find_table(path, has_a_coordinate) is None:
        return None
    places = [_place(cells, path, line) for line, (_, *cells) in read_columns(path, ("id", *LIMITS))]
    return np.array(places).reshape(-1, 2)


def distances_km(places: Floats, others: Floats) -> Floats:
    """The great-circle distance from each of `places` to each of `others`, by the haversine formula."""
    (lat, lon), (other_lat, other_lon) = np.radians(places).T[:, :, None], np.radians(others).T
    north, east = np.sin((lat - other_lat) / 2) ** 2, np.sin((lon - other_lon) / 2) ** 2
    haversine = north + np.cos(lat) * np.cos(other_lat) * east
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def degrees(name: str, value: object) -> float:
    """A latitude or a longitude, as a cell or a property holds it."""
    limit = LIMITS[name]
    try:
        number = float(str(value).replace(",", "."))
    except ValueError:
        number = math.nan
    if not abs(number) <= limit:
        cure = f"give degrees from -{limit} to {limit}, or leave both coordinates empty"
        raise InvalidInput(f"{name} is {value!r}; {cure}")
    return number


def _place(cells: list[str], path: Path, line: int) -> list[float]:
    if not any(map(str.strip, cells)):
        return [math.nan, math.nan]
    try:
        return list(map(degrees, LIMITS, cells))
    except InvalidInput as error:
        raise InvalidInput(f"{path} line {line}: {error}") from None
