"""Why an item is where it is, and how a read finds it."""

from functools import reduce
from operator import or_
from typing import Any

from ...actors.ids import named_home
from ...actors.messages.ownership import FirstHomes
from ...actors.messages.reads import Fetch, Terms, Want
from ...actors.messages.tree import Explain, GetBirthRules, GetClassRules
from ...actors.net.operator import Operator
from ...actors.records import Key, Record, describe, id_of, is_vertex
from ...model.births import rule_for
from ...model.errors import NotFound
from ...model.items import label_of
from ...model.topology import members
from ..client.session import Session

ANSWER_S = 15


async def explain_item(operator: Operator, key: Key) -> dict[str, Any]:
    """This leaves no trace in the heat or on the bill."""
    await operator.homes()
    config, names = operator.config, operator.config.topology.names
    accounts = await operator.ask(config.tree.name, Explain(key), timeout_s=ANSWER_S)
    record = await _home_record(operator, key)
    backup = config.backup(record.home, record.allowed)
    rules = await operator.ask(config.tree.name, GetBirthRules(), timeout_s=ANSWER_S)
    rule = record.body and rule_for(rules, not is_vertex(key), label_of(record.body), record.size_bytes, record.home)
    classes = await operator.ask(config.tree.name, GetClassRules(), timeout_s=ANSWER_S) or ()
    own = [each for each in classes if (each.home, each.is_edge) == (record.home, not is_vertex(key))]
    holders = reduce(or_, (each.holders for each in own if each.fill), 0)

    def role(dc: int) -> str | None:
        if dc == record.home:
            return "home"
        if backup >> dc & 1:
            return "backup"
        return "copy" if record.holders >> dc & 1 else None

    return {
        "id": id_of(key),
        "kind": "vertex" if is_vertex(key) else "edge",
        "home": names[record.home],
        "copies": [names[dc] for dc in members(record.holders & record.allowed & config.live) if dc != record.home],
        "version": record.version,
        "size_bytes": record.size_bytes,
        "birth_rule": rule.describe(names) if rule else None,
        "class_rule": own[0]._replace(holders=holders).describe(names) if holders else None,
        "dcs": {
            names[dc]: {"holds": role(dc), "allowed": bool(record.allowed >> dc & 1)} | accounts[dc]
            for dc in config.tree.dcs
        },
    }


async def explain_read(operator: Operator, key: Key, origin: int, slo_ms: float) -> dict[str, Any]:
    """Makes one real read."""
    config, loop = operator.config, operator.node.loop
    started = loop.time()
    _, (served_by,), layer = await Session(operator.node, config, origin).read([key], False, slo_ms, 30)
    climbed = [node for node in config.tree.path(origin)[1:] if node.layer <= layer]
    return {
        "origin": config.topology.names[origin],
        "climbed": [{"layer": node.layer, "cluster": node.name} for node in climbed],
        "served_by": config.topology.names[served_by],
        "latency_ms": (loop.time() - started) * 1e3,
    }


async def _home_record(operator: Operator, key: Key) -> Record:
    """Follow an item from its first home. A DC that lacks it answers with the next DC to ask, or with None."""
    if (dc := named_home(operator.config, key)) is None:
        (dc,) = await operator.ask(operator.config.registrar(key), FirstHomes([key]), timeout_s=ANSWER_S)
    for _ in range(2 * len(operator.config.roster.seats)):
        if dc is None:
            break
        (answer,), _ = await operator.ask(dc, Fetch([key], Want(), Terms(True, {})), timeout_s=ANSWER_S)
        if not isinstance(answer, Record):
            dc = answer
        elif (record := answer).home != dc:
            dc = record.home
        elif record.body:
            return record
        else:
            break
    raise NotFound(f"the store has no {describe(key)}")
