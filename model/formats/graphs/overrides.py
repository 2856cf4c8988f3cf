"""The options on columns, for formats whose values come with types of their own."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from ...errors import InvalidInput
from ...items import Props
from .nulls import Nulls
from .options import ImportOptions, find_column
from .source import Row, Source, Sources
from .values import IGNORED, parser

_PROPERTY = " property"


def attribute_roles(names: Iterable[str], options: ImportOptions, labels: Iterable[str], home: bool) -> dict[str, str]:
    """By role, the attributes that give labels and homes. `labels` are the usual names, the likeliest first."""
    free = [name for name in names if not options.is_property(name) and options.type_of(name) != IGNORED]
    label = find_column(options.label_column, free) or next((name for name in labels if name in free), None)
    return ({"label": label} if label else {}) | ({"home": "dc"} if home and "dc" in free and label != "dc" else {})


def take_role(props: Props, roles: dict[str, str], role: str) -> str:
    value = props.pop(roles[role], None) if role in roles else None
    return "" if value is None else str(value)


def attribute_meanings(types: dict[str, str], roles: dict[str, str]) -> dict[str, str]:
    """`types` may be empty texts, where values differ in type."""
    meanings = {name: f"{kind}{_PROPERTY}".strip() for name, kind in types.items()}
    return meanings | {name: role for role, name in roles.items()}


def overridden(sources: Sources, options: ImportOptions) -> Sources:
    """The sources, with the options' label column, types and null markers."""
    vertices = [_overridden(source, options) for source in sources.vertices]
    return replace(sources, vertices=vertices, edges=[_overridden(source, options) for source in sources.edges])


def _overridden(source: Source[Row], options: ImportOptions) -> Source[Row]:
    names = [name for name, meaning in source.columns.items() if meaning.endswith(_PROPERTY.strip())]
    label = find_column(options.label_column, names)
    types = {name: kind for name in names if (kind := options.type_of(name))}
    nulls = Nulls(options)
    markers = {name: asked for name in names if (asked := nulls.asked(name))}
    if not (label or types or markers):
        return source
    converters = {name: _converter(name, kind) for name, kind in types.items() if kind != IGNORED}

    def rows() -> Iterator[Row]:
        for row in source.rows():
            props = {}
            for name, value in row.props.items():
                if types.get(name) != IGNORED and not (name in markers and _text(value) in markers[name]):
                    try:
                        props[name] = converters[name](value) if name in converters and value is not None else value
                    except InvalidInput as error:
                        raise source.refusal(row.line, error) from None
            yield row._replace(label=_text(props.pop(label)) if label in props else row.label, props=props)

    changed = {name: IGNORED if kind == IGNORED else kind + _PROPERTY for name, kind in types.items()}
    columns = source.columns | changed | ({label: "label"} if label else {})
    return replace(source, rows=rows, blocks=None, columns=columns)


def _converter(name: str, type_name: str) -> Callable[[Any], Any]:
    parse, parse_one = parser(name, type_name), parser(name, type_name.removeprefix("list of "))

    def convert(value: Any, parse: Callable[[str], Any] = parse) -> Any:
        if isinstance(value, list) and type_name.startswith("list of "):
            return [convert(inner, parse_one) for inner in value]
        if type_name.endswith("integer") and isinstance(value, float) and value.is_integer():
            value = int(value)
        return parse(_text(value))

    return convert


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, list | dict | bool) else str(value)
