"""Reading and checking a topology's TOML."""

import json
import math
import re
import sys
import tomllib
from collections.abc import Collection
from dataclasses import asdict
from itertools import combinations
from pathlib import Path
from typing import Any

from ..builtin_topologies import BUILTIN
from ..errors import InvalidInput, unknown
from ..topology import DC, MAX_DCS, Residency, Topology, is_address, members
from .text import open_text

Document = dict[str, Any]
_Matrix = tuple[tuple[float, ...], ...]  # By DC and DC.

MAX_TOPOLOGY_CHARS = 2**22
MAX_TOPOLOGY_NESTING = 16

# Strings and comments, whose brackets do not count; and what opens a level, closes one, or ends a dotted key.
_TOML_TOKEN = re.compile(r""""(?:[^"\\\n]++|\\.)*"?|'[^'\n]*+'?|#.*|[][{}.=,\n]""")
_PRICES = ("storage_usd_per_gb_month", "get_usd_per_million", "put_usd_per_million", "transfer_usd_per_gb")
_SETTINGS = ("layer_ms", "penalty_usd", "min_copies", "slo_target")
_DC_NAME = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?")  # Ray's rule for the value of a node label.


def load_topology(source: str | Path) -> Topology:
    """The topology in a file, or the built-in one of that name."""
    return parse_topology(read_document(source), str(source))


def read_document(source: str | Path) -> Document:
    if str(source) in BUILTIN:
        return BUILTIN[str(source)]
    if not Path(source).exists():
        raise InvalidInput(f"{source}: no such topology; give a TOML file or one of: {', '.join(BUILTIN)}")
    with open_text(Path(source)) as file:
        text = file.read(MAX_TOPOLOGY_CHARS + 1)
    if len(text) > MAX_TOPOLOGY_CHARS:
        raise InvalidInput(f"{source} is longer than a topology's limit of {MAX_TOPOLOGY_CHARS:,} characters")
    text = re.sub(r"\r\n?", "\n", text)
    _check_nesting(text, source)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"{source}: not valid TOML: {error}") from None


def _check_nesting(text: str, source: str | Path) -> None:
    """tomllib recurses into brackets, and takes quadratic time over the parts of a dotted key."""
    line, brackets, dots = 1, 0, 0
    for match in _TOML_TOKEN.finditer(text):
        token = match[0]
        line += token == "\n"
        brackets = max(brackets + (token in "[{") - (token in "]}"), 0)
        dots = 0 if token in "=,\n" else dots + (token == ".")
        if max(brackets, dots) > MAX_TOPOLOGY_NESTING:
            raise InvalidInput(
                f"{source} line {line}: nested deeper than the limit of {MAX_TOPOLOGY_NESTING} levels; "
                "a topology needs only tables and flat lists"
            )


def parse_topology(document: Document, source: str = "topology") -> Topology:
    try:
        return _topology(document)
    except InvalidInput as error:
        raise InvalidInput(f"{source}: {error}") from None


def _topology(document: Document) -> Topology:
    _check_keys(document, (*_SETTINGS, "prices", "dc", "link", "residency"), "the top level")
    prices = document.get("prices", {})
    _check_keys(prices, _PRICES, "[prices]")
    for key in prices:
        _number(prices, key, "[prices]")

    tables = _tables(document, "dc")
    if not 1 <= len(tables) <= MAX_DCS:
        raise InvalidInput(f"there are {len(tables)} [[dc]] tables; a topology has from 1 to {MAX_DCS}")
    dcs = tuple(_dc(prices | table) for table in tables)
    names = [dc.name for dc in dcs]
    folded = [name.lower() for name in names]  # Each DC has a folder, and some file systems ignore case.
    for name in names:
        if folded.count(name.lower()) > 1:
            raise InvalidInput(f"two DCs are named {name!r}; give each its own name")

    addresses = [dc.address for dc in dcs]
    if doubled := [address for address in addresses if address and addresses.count(address) > 1]:
        raise InvalidInput(f"two DCs have the address {doubled[0]!r}; give each its own")

    settings = {key: getattr(Topology, key) for key in _SETTINGS} | document
    min_copies = settings["min_copies"]
    if type(min_copies) is not int or not 1 <= min_copies <= min(2, len(dcs)):
        raise InvalidInput(f"min_copies is {min_copies!r}; it is 1, or 2 where there are at least two DCs")
    return Topology(
        dcs,
        *_links(_tables(document, "link"), names),
        layer_ms=_number(settings, "layer_ms", "the top level", positive=True),
        penalty_usd=_number(settings, "penalty_usd", "the top level"),
        min_copies=min_copies,
        slo_target=_number(settings, "slo_target", "the top level", high=1),
        residency=tuple(_residency(table, names, min_copies) for table in _tables(document, "residency")),
    )


def _dc(table: Document) -> DC:
    name = table.get("name")
    if not isinstance(name, str) or not _DC_NAME.fullmatch(name):
        raise InvalidInput(f"a [[dc]] has the name {name!r}; use up to 63 letters and digits, with - _ . between them")
    where = f"DC {name!r}"
    _check_keys(table, ("name", *_PRICES, "capacity_gb", "latitude", "longitude", "slo_target", "address"), where)
    fields = {key: _number(table, key, where) for key in _PRICES}
    if "capacity_gb" in table:
        fields["capacity_gb"] = _number(table, "capacity_gb", where)
    if "latitude" in table or "longitude" in table:
        fields["latitude"] = _number(table, "latitude", where, low=-90, high=90)
        fields["longitude"] = _number(table, "longitude", where, low=-180, high=180)
    if "slo_target" in table:
        fields["slo_target"] = _number(table, "slo_target", where, high=1)
    if "address" in table and not is_address(table["address"]):
        raise InvalidInput(f'{where}: address is {table["address"]!r}; give a host and a port, as in "10.0.0.1:7687"')
    return DC(name, **fields, address=table.get("address"))


def _links(tables: list[Document], names: list[str]) -> tuple[_Matrix, _Matrix]:
    """The round trips and the bandwidths."""
    rtt_ms = [[0.0] * len(names) for _ in names]
    mbps = [[math.inf] * len(names) for _ in names]
    missing = set(combinations(range(len(names)), 2))
    for table in tables:
        ends = table.get("between")
        where = f"the link between {ends!r}"
        _check_keys(table, ("between", "rtt_ms", "mbps"), where)
        if not isinstance(ends, list) or len(ends) != 2 or ends[0] == ends[1]:
            raise InvalidInput(f'{where} must name two different DCs, as in between = ["a", "b"]')
        a, b = sorted(_index(end, names, where) for end in ends)
        if (a, b) not in missing:
            raise InvalidInput(f"{where} is given twice; one [[link]] serves both directions")
        missing.remove((a, b))
        rtt_ms[a][b] = rtt_ms[b][a] = _number(table, "rtt_ms", where, positive=True)
        mbps[a][b] = mbps[b][a] = _number(table, "mbps", where, positive=True)
    if missing:
        a, b = min(missing)
        raise InvalidInput(f"missing link between {names[a]!r} and {names[b]!r}; every pair of DCs needs a [[link]]")
    return tuple(map(tuple, rtt_ms)), tuple(map(tuple, mbps))


def _residency(table: Document, names: list[str], min_copies: int) -> Residency:
    where = "a [[residency]] rule"
    _check_keys(table, ("dcs", "label", "property", "value", "home"), where)
    if not table.keys() & {"label", "property", "home"} or ("property" in table) != ("value" in table):
        raise InvalidInput(f"{where} needs a label, a home, or a property together with its value")
    if not all(isinstance(table.get(key, ""), str) for key in ("label", "property")):
        raise InvalidInput(f"{where} must give its label and property as text")
    if not isinstance(table.get("value", ""), str | int | float):
        raise InvalidInput(f"{where} has the value {table['value']!r}; use text, a number, true or false")
    listed = table.get("dcs")
    mask = sum({1 << _index(name, names, where) for name in listed}) if isinstance(listed, list) else 0
    if mask.bit_count() < min_copies:
        raise InvalidInput(f"{where} has dcs = {listed!r}; list at least min_copies = {min_copies} of the DCs")
    home = _index(table["home"], names, where) if "home" in table else None
    if home is not None and not mask >> home & 1:
        raise InvalidInput(f"{where} for the home {names[home]!r} must list that DC in dcs")
    return Residency(mask, table.get("label"), table.get("property"), table.get("value"), home)


def _tables(document: Document, key: str) -> list[Document]:
    tables = document.get(key, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InvalidInput(f"write each {key} as a [[{key}]] table")
    return tables


def _check_keys(table: object, known: Collection[str], where: str) -> None:
    if not isinstance(table, dict):
        raise InvalidInput(f"{where} must be a table")
    for key in table:
        if key not in known:
            raise InvalidInput(f"{where}: {unknown('key', key, known)}")


def _index(name: object, names: list[str], where: str) -> int:
    if not isinstance(name, str) or name not in names:
        raise InvalidInput(f"{where}: {unknown('DC', name, names)}")
    return names.index(name)


def _number(
    table: Document, key: str, where: str, low: float = 0, high: float = math.inf, positive: bool = False
) -> float:
    if key not in table:
        raise InvalidInput(f"{where} has no {key}" + ("; set it there or under [prices]" if key in _PRICES else ""))
    value = table[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= sys.float_info.max:
        raise InvalidInput(f"{where}: {key} is {value!r}; it must be a finite number, without quotes")
    if not low <= value <= high or (positive and value == 0):
        cure = f"be from {low} to {high}" if high < math.inf else "be above zero" if positive else "not be negative"
        raise InvalidInput(f"{where}: {key} is {value!r}; it must {cure}")
    return float(value)


def format_document(document: Document) -> str:
    """A checked topology as TOML. Its values are all written the same way in JSON."""

    def pairs(table: Document) -> str:
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in table.items())

    parts = [
        pairs({key: document.get(key, getattr(Topology, key)) for key in _SETTINGS}),
        "[prices]\n" + pairs(document.get("prices", {})),
    ]
    parts += [f"[[{kind}]]\n{pairs(table)}" for kind in ("dc", "link", "residency") for table in document.get(kind, ())]
    return "\n".join(filter(None, parts))


def as_document(topology: Topology) -> Document:
    """What `parse_topology` would make this topology of."""
    names = topology.names

    def given(table: Document) -> Document:
        return {key: value for key, value in table.items() if value not in (None, math.inf)}

    def rule_table(rule: Residency) -> Document:
        home = None if rule.home is None else names[rule.home]
        return given(asdict(rule) | {"dcs": [names[dc] for dc in members(rule.dcs)], "home": home})

    links = [
        {"between": [names[a], names[b]], "rtt_ms": topology.rtt_ms[a][b], "mbps": topology.mbps[a][b]}
        for a, b in combinations(range(len(names)), 2)
    ]
    tables = {"dc": [given(asdict(dc)) for dc in topology.dcs], "link": links}
    return (
        {key: getattr(topology, key) for key in _SETTINGS}
        | tables
        | {"residency": [*map(rule_table, topology.residency)]}
    )
