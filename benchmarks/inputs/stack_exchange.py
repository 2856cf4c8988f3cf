"""A Stack Exchange site's data dump, as CSV, with its users placed by GeoNames."""

import csv
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

from geolayer.model.formats.text import open_text

from .sources import data_file

OTHER_NAMES = {"usa": "US", "us": "US", "uk": "GB", "england": "GB", "scotland": "GB", "netherlands": "NL"}
QUESTION, ANSWER = "1", "2"

Place = tuple[int, int]  # Latitude and longitude, to a degree.


class Entry(NamedTuple):
    """A question, an answer or a comment."""

    id: str
    t: int  # Unix seconds.
    author: str  # Just "u" for an account that was deleted.
    under: str | None  # The post that it answers or comments on.


@dataclass(frozen=True)
class Site:
    places: dict[str, Place | None]  # By user.
    entries: list[Entry]  # Oldest first.
    votes: list[tuple[str, int]]  # A post, and the start of the day: the dump gives no time.


def read_site(data: Path) -> Site:
    entries = [
        Entry(f"p{post['Id']}", _time(post), f"u{post['OwnerUserId']}", _question_of(post))
        for post in _rows(data, "posts")
        if post["PostTypeId"] in (QUESTION, ANSWER)
    ]
    entries += [
        Entry(f"c{comment['Id']}", _time(comment), f"u{comment['UserId']}", f"p{comment['PostId']}")
        for comment in _rows(data, "comments")
    ]
    authors, atlas = {entry.author for entry in entries}, Atlas(data)
    places = {id: atlas.find(user["Location"]) for user in _rows(data, "users") if (id := f"u{user['Id']}") in authors}
    votes = [(f"p{vote['PostId']}", _time(vote)) for vote in _rows(data, "votes")]
    return Site(places, sorted(entries, key=lambda entry: entry.t), votes)


class _City(NamedTuple):
    population: int
    country: str
    region: str  # In the United States, a state's two letters.
    place: Place


class Atlas:
    def __init__(self, data: Path) -> None:
        countries = (line.split("\t") for line in data_file(data, "countries").read_text("utf-8").split("\n"))
        self._codes = OTHER_NAMES | {row[4].lower(): row[0] for row in countries if len(row) > 4 and len(row[0]) == 2}
        self._named, self._within = defaultdict[str, list[_City]](list), defaultdict[str, list[_City]](list)
        for line in zipfile.Path(data_file(data, "cities"), "cities15000.txt").read_text("utf-8").strip().split("\n"):
            row = line.split("\t")
            city = _City(int(row[14]), row[8], row[10].lower(), (round(float(row[4])), round(float(row[5]))))
            self._within[city.country].append(city)
            for name in {row[1].lower(), row[2].lower()}:
                self._named[name].append(city)

    def find(self, location: str) -> Place | None:
        """The largest city that fits "CITY[, STATE][, COUNTRY]", or failing that, the largest of the country."""
        first, *rest = parts = [part.strip().lower() for part in location.split(",")]
        country = self._codes.get(parts[-1])
        named = [] if country and not rest else self._named.get(first, [])
        in_state = [city for city in named if city.region in rest]
        in_country = [city for city in named if country in (None, city.country)]
        cities = in_state or in_country or self._within.get(country or "")
        return max(cities).place if cities else None


def _rows(data: Path, name: str) -> Iterator[dict[str, str]]:
    with open_text(data_file(data, name)) as file:
        for row in csv.DictReader(dropwhile(lambda line: line.startswith("#"), file)):
            yield {column: "" if cell == "NA" else cell for column, cell in row.items()}


def _time(row: dict[str, str]) -> int:
    return int(datetime.fromisoformat(row["CreationDate"]).replace(tzinfo=UTC).timestamp())


def _question_of(post: dict[str, str]) -> str | None:
    return f"p{post['ParentId']}" if post["PostTypeId"] == ANSWER else None
