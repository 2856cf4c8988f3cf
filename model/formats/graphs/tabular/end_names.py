"""Column names that suggest an edge's ends, such as `follower,followee` or `from_account,to_account`."""

import re
from collections.abc import Sequence

_LEAVING = "from src source origin follower sender caller payer citing"
_ENTERING = "to dst dest destination target followee followed following receiver recipient callee payee cited"
_THINGS = """
    account actor address airport article author boss buyer character child citer city client company concept customer
    disease doc document drug employee employer entity friend gene head host ip item manager member mentee mentor movie
    neighbor neighbour node object owner page paper parent person player product protein seller server station student
    subject subreddit supplier tail teacher url user vendor vertex winner loser word worker
"""
_SIDES: dict[str, int] = {**dict.fromkeys(_LEAVING.split(), -1), **dict.fromkeys(_ENTERING.split(), 1)}
_WORDS = {*_SIDES, *_THINGS.split()}
_FILLERS = {"id", "name", "key", "code", "a", "b", "first", "second", "start", "end", "left", "right"}
_TOKEN = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+")


def guess_ends(header: Sequence[str]) -> tuple[int, int] | None:
    """The positions of a source and a target: two names that say which side they are, or else the first two."""
    found = [position for position, name in enumerate(header) if is_end_name(name)]
    sides = {position: sum(_SIDES.get(word, 0) for word in _words(header[position])) for position in found}
    leaving, entering = [at for at in found if sides[at] < 0], [at for at in found if sides[at] > 0]
    if leaving and entering:
        return leaving[0], entering[0]
    if len(found) < 2:
        return None
    first, second = found[:2]
    return (second, first) if sides[first] > sides[second] else (first, second)


def is_end_name(name: str) -> bool:
    words = set(_words(name)) - _FILLERS
    return bool(words) and words <= _WORDS and not re.search(r"[3-9]|\d\d|[/@]", name)


def has_end_word(cell: str) -> bool:
    return not _WORDS.isdisjoint(_words(cell))


def _words(name: str) -> list[str]:
    words = map(str.lower, _TOKEN.findall(name[:100]))
    return [word.removesuffix("id") if word[:-2] in _WORDS else word for word in words]
