"""The substitution parameters and update streams that LDBC's generator writes beside a graph."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..model.errors import InvalidInput
from ..model.formats.tables import read_columns
from ..model.formats.text import open_text
from ..model.items import Edge, Vertex

PARAMETERS: dict[int, dict[str, Callable[[str], Any]]] = {  # By complex query, in the order that it takes them.
    1: {"personId": int, "firstName": str},
    2: {"personId": int, "maxDate": int},
    3: {"personId": int, "startDate": int, "durationDays": int, "countryXName": str, "countryYName": str},
}


class Insert(NamedTuple):
    """One event of an update stream, in the form that `import` gives the same data."""

    person: str  # Who does it, and so whose home it is sent from.
    vertex: Vertex | None
    edges: list[Edge]


def read_parameters(folder: Path, query: int) -> list[tuple[Any, ...]]:
    name, columns = f"interactive_{query}_param.txt", PARAMETERS[query]
    path = min(folder.rglob(name), default=None)
    if path is None:
        raise InvalidInput(f"{folder} has no {name}; give the folder that holds LDBC's substitution_parameters")
    rows = []
    for line, cells in read_columns(path, list(columns)):
        try:
            rows.append(tuple(parse(cell) for parse, cell in zip(columns.values(), cells, strict=True)))
        except ValueError:
            raise InvalidInput(
                f"{path} line {line}: cannot read {'|'.join(cells)[:80]!r}; give ids and dates as whole numbers"
            ) from None
    if not rows:
        raise InvalidInput(f"{path} has no parameters; add a row of {'|'.join(columns)}")
    return rows


def read_inserts(folder: Path) -> Iterator[Insert]:
    """The events of all the streams under a folder, in the order of their times."""
    paths = sorted(folder.rglob("updateStream_*.csv*"))
    if not paths:
        raise InvalidInput(f"{folder} has no updateStream_*.csv; add LDBC's update streams, or give --writes 0")
    return (insert for _, insert in heapq.merge(*map(_stream, paths), key=lambda event: event[0]))


def _stream(path: Path) -> Iterator[tuple[int, Insert]]:
    for line, cells in _lines(path):
        try:
            due_ms, _, kind, *fields = cells
            yield int(due_ms), _EVENTS[kind](*fields)
        except (KeyError, TypeError, ValueError):
            raise InvalidInput(
                f"{path} line {line}: {'|'.join(cells)[:80]!r} is not one of LDBC's eight inserts; correct the row"
            ) from None


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    with open_text(path) as file:
        yield from ((line, text.rstrip("\r\n").split("|")) for line, text in enumerate(file, 1) if text.strip())


def _person(number: str, *fields: str) -> Insert:
    first, last, gender, born, created, ip, browser, city, languages, emails, tags, studies, jobs = fields
    props = {"firstName": first, "lastName": last, "gender": gender, "birthday": int(born)}
    props |= _origin(created, ip, browser) | {"language": _list(languages), "email": _list(emails)}
    person = _vertex("Person", number, **props)
    edges = [_edge(person.id, "isLocatedIn", _id("Place", city)), *_tags(person, "hasInterest", tags)]
    for label, since, pairs in (("studyAt", "classYear", studies), ("workAt", "workFrom", jobs)):
        for organisation, year in (pair.split(",") for pair in _list(pairs)):
            edges.append(_edge(person.id, label, _id("Organisation", organisation), **{since: int(year)}))
    return Insert(person.id, person, edges)


def _forum(number: str, title: str, created: str, moderator: str, tags: str) -> Insert:
    forum, person = _vertex("Forum", number, title=title, creationDate=int(created)), _id("Person", moderator)
    return Insert(person, forum, [_edge(forum.id, "hasModerator", person), *_tags(forum, "hasTag", tags)])


def _post(number: str, *fields: str) -> Insert:
    image, created, ip, browser, language, content, length, author, forum, country, tags = fields
    props = {"imageFile": image, "language": language, "content": content, "length": int(length)}
    post = _vertex("Post", number, **props, **_origin(created, ip, browser))
    return _message(post, author, country, tags, _edge(_id("Forum", forum), "containerOf", post.id))


def _comment(number: str, *fields: str) -> Insert:
    created, ip, browser, content, length, author, country, to_post, to_comment, tags = fields
    comment = _vertex("Comment", number, content=content, length=int(length), **_origin(created, ip, browser))
    parent = _id("Comment", to_comment) if to_post == "-1" else _id("Post", to_post)
    return _message(comment, author, country, tags, _edge(comment.id, "replyOf", parent))


def _message(message: Vertex, author: str, country: str, tags: str, context: Edge) -> Insert:
    person = _id("Person", author)
    edges = [_edge(message.id, "hasCreator", person), _edge(message.id, "isLocatedIn", _id("Place", country))]
    return Insert(person, message, [context, *edges, *_tags(message, "hasTag", tags)])


def _link(source: str, label: str, target: str, date: str = "creationDate") -> Callable[..., Insert]:
    def parse(src: str, dst: str, time_ms: str) -> Insert:
        edge = _edge(_id(source, src), label, _id(target, dst), **{date: int(time_ms)})
        return Insert(edge.src if source == "Person" else edge.dst, None, [edge])

    return parse


_EVENTS: dict[str, Callable[..., Insert]] = {
    "1": _person,
    "2": _link("Person", "likes", "Post"),
    "3": _link("Person", "likes", "Comment"),
    "4": _forum,
    "5": _link("Forum", "hasMember", "Person", "joinDate"),
    "6": _post,
    "7": _comment,
    "8": _link("Person", "knows", "Person"),
}


def _id(label: str, number: str) -> str:
    return f"{label}:{int(number)}"


def _vertex(label: str, number: str, /, **props: Any) -> Vertex:
    return Vertex(_id(label, number), label, {name: value for name, value in props.items() if value != ""})


def _edge(src: str, label: str, dst: str, /, **props: Any) -> Edge:
    """Its id comes from its ends, so that a second run writes the same edge again and adds none."""
    return Edge(f"{src}-{label}-{dst}", src, dst, label, props)


def _origin(created: str, ip: str, browser: str) -> dict[str, Any]:
    return {"creationDate": int(created), "locationIP": ip, "browserUsed": browser}


def _tags(vertex: Vertex, label: str, tags: str) -> Sequence[Edge]:
    return [_edge(vertex.id, label, _id("Tag", tag)) for tag in _list(tags)]


def _list(text: str) -> list[str]:
    return text.split(";") if text else []
