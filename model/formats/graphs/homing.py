"""What a vertex's row says about its home: a DC, a region, or a place on the globe."""

import math
from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InvalidInput, unknown
from ...items import Props
from ...topology import Topology
from ..coordinates import degrees
from ..tables import column_key, find_table
from .countries import locate_country
from .options import ImportOptions
from .source import VertexRow

_LATITUDES, _LONGITUDES = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
_key = lru_cache(maxsize=4096)(column_key)


class Wish(NamedTuple):
    """The DCs that a vertex may be homed in, the best first. A region with no known place has none yet."""

    reason: str
    dcs: tuple[int, ...] = ()
    region: str | None = None


class Homing:
    def __init__(self, topology: Topology, options: ImportOptions) -> None:
        self.oddities: Counter[str] = Counter()
        self.met_region = False
        self._topology = topology
        self._options = options
        self._ignores_places = any(map(options.is_property, _LATITUDES + _LONGITUDES))
        self._dcs = {name.lower(): dc for dc, name in enumerate(topology.names)}
        self._mapped = {column_key(value): self._dc(name) for value, name in (options.home_map or {}).items()}
        self._directions = {
            position: _direction(dc.latitude, dc.longitude)
            for position, dc in enumerate(topology.dcs)
            if dc.latitude is not None and dc.longitude is not None
        }

    def wish(self, row: VertexRow) -> Wish | None:
        fields = {"dc": row.dc, "label": row.label or None} | {_key(name): value for name, value in row.props.items()}
        column = self._options.home_column
        region = fields.get(_key(column), row.region) if column else row.region
        self.met_region |= region is not None
        if row.dc:
            return Wish("the dc column", (self._dc(row.dc),))
        if region is not None:
            return self._regional_wish(str(region))
        latitude, longitude = _first(fields, *_LATITUDES), _first(fields, *_LONGITUDES)
        if latitude is None or longitude is None or self._ignores_places:
            return None
        if not self._directions:
            self.oddities["vertices whose latitude and longitude choose no home, as the DCs have none"] += 1
            return None
        place = degrees("latitude", latitude), degrees("longitude", longitude)
        return Wish("latitude and longitude", self._nearest_first(*place))

    def _regional_wish(self, region: str) -> Wish:
        if self._mapped:
            if _key(region) not in self._mapped:
                raise InvalidInput(f"the home map has no row for {region!r}; add one")
            return Wish("the home map", (self._mapped[_key(region)],))
        if self._directions and (place := locate_country(region)):
            return Wish("country", self._nearest_first(*place))
        if region.lower() in self._dcs:
            return Wish("the home column", (self._dcs[region.lower()],))
        return Wish("grouping", region=region)

    def _nearest_first(self, latitude: float, longitude: float) -> tuple[int, ...]:
        here = _direction(latitude, longitude)
        chords = {dc: math.dist(here, there) for dc, there in self._directions.items()}
        return tuple(sorted(range(len(self._dcs)), key=lambda dc: chords.get(dc, math.inf)))

    def _dc(self, name: str) -> int:
        if name.lower() not in self._dcs:
            raise InvalidInput(unknown("DC", name, self._topology.names))
        return self._dcs[name.lower()]


def read_home_map(path: Path, encoding: str | None = None) -> tuple[str, dict[str, str]]:
    """From a table such as `country,dc`: the name of the mapped column, and the DC for each of its values."""
    table = find_table(path, lambda cells: len(cells) == 2 and "dc" in map(column_key, cells), encoding)
    if table is None:
        raise InvalidInput(f"{path}: a home map has two columns; start it with a header such as country,dc")
    dc = [column_key(name) for name in table.header].index("dc")
    value = 1 - dc  # The other column.
    mapping: dict[str, str] = {}
    for line, cells in table.rows():
        if mapping.setdefault(cells[value], cells[dc]) != cells[dc]:
            raise InvalidInput(f"{path} line {line}: {cells[value]!r} is given two DCs; keep one")
    return table.header[value], mapping


def _first(fields: Props, *names: str) -> Any:
    return next((fields[name] for name in names if name in fields), None)


def _direction(latitude: float, longitude: float) -> tuple[float, float, float]:
    north, east = math.radians(latitude), math.radians(longitude)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)
