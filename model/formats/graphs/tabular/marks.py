"""Headers that declare roles and types: those of neo4j-admin, of Neptune and Gremlin, and of APOC."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ....errors import InvalidInput
from ..values import JSON_LIST, declared_type, is_declarable

NEO4J, NEPTUNE, APOC = "neo4j-admin", "Neptune", "APOC"

_NEO4J_ROLES = {"ID": "id", "START_ID": "source", "END_ID": "target", "LABEL": "label", "TYPE": "label", "IGNORE": ""}
_NEPTUNE_ROLES = {"~id": "id", "~label": "label", "~from": "source", "~to": "target"}
_APOC_ROLES = {"_id": "id", "_labels": "label", "_start": "source", "_end": "target", "_type": "label"}
_TYPED = re.compile(r"(?P<name>.*?)(?<!\\):(?P<kind>\w+)(?P<list>\[\])?(\((?P<space>[^)]*)\))?(?P<set>\[\])?(\{.*\})?")
_MAX_MARKED_CHARS = 1024


class Marks(NamedTuple):
    """Columns are given by position."""

    dialect: str  # Empty for a plain header, which may still have types.
    roles: dict[str, int]
    names: dict[int, str]  # Of the columns that may be properties.
    types: dict[int, str]
    id_prefixes: dict[str, str]  # By role: neo4j-admin's id spaces.


def read_marks(header: Sequence[str]) -> Marks:
    """Every column without a role is a property, as is a named `:ID`."""
    dialect = APOC if is_apoc(header) else NEPTUNE if any(bare(text) in _NEPTUNE_ROLES for text in header) else ""
    own_roles = {APOC: _APOC_ROLES, NEPTUNE: _NEPTUNE_ROLES}.get(dialect, {})
    marks = Marks(dialect, {}, {}, {}, {})
    for position, text in enumerate(header):
        mark = _TYPED.fullmatch(text) if len(text) <= _MAX_MARKED_CHARS else None
        role = own_roles.get(bare(text))
        if role is None and mark and not dialect:
            role = _NEO4J_ROLES.get(mark["kind"].upper())
        if role in marks.roles:
            raise InvalidInput(f"{header[marks.roles[role]]!r} and {text!r} are both the {role}; keep one")
        if role is None:
            _add_property(marks, position, text, mark)
        elif role:
            marks.roles[role] = position
            if mark and not dialect:
                marks.id_prefixes[role] = f"{mark['space']}:" if mark["space"] else ""
                if role == "id" and mark["name"].lower() not in ("", "id"):
                    marks.names[position], marks.types[position] = mark["name"], "text"
    return marks._replace(dialect=dialect or (NEO4J if marks.roles else ""))


def is_apoc(header: Sequence[str]) -> bool:
    names = set(map(bare, header))
    return names >= {"_id", "_labels"} or names >= {"_start", "_end", "_type"}


def bare(column: str) -> str:
    return column.partition(":")[0].lower()


def _add_property(marks: Marks, position: int, text: str, mark: re.Match[str] | None) -> None:
    if mark and (is_declarable(mark["kind"]) or marks.dialect == NEPTUNE):
        is_list = bool(mark["list"] or mark["set"])
        text, kind = mark["name"], declared_type(mark["kind"] + "[]" * is_list)
        marks.types[position] = JSON_LIST if is_list and marks.dialect == APOC else kind
    marks.names[position] = (text.replace("\\:", ":") if marks.dialect == NEPTUNE else text) or f"column_{position + 1}"
