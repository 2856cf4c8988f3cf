import asyncio
import json
import subprocess
import sys
from random import Random

import pytest
from geolayer.actors.config import Config, Controls
from geolayer.actors.messages.operating import Account, SaveMeter
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.load.driver import Clients
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.formats.trace_file import format_request
from geolayer.model.items import Edge, Vertex, padding
from geolayer.model.trace import Request
from geolayer.runtime.metrics.families import families
from geolayer.runtime.metrics.ledger import Ledger
from geolayer.runtime.operate.apply import apply
from geolayer.runtime.operate.virtual_store import VirtualStore
from prometheus_client.exposition import generate_latest
from prometheus_client.parser import text_string_to_metric_families

CONFIG = Config(load_topology("alibaba-5"), Controls(paused=True), tick_s=5, speedup=1000)
NAMES = CONFIG.topology.names


class Scraper:
    def __init__(self, store):
        self.operator, self._ledger = Operator(store.client(), CONFIG), Ledger()

    def collect(self):
        return families(CONFIG, self._stats, self._ledger)

    async def scrape(self):
        """The samples as Prometheus would parse them."""
        self._stats = await self.operator.stats()
        self._ledger.enter(self._stats)
        return [s for family in text_string_to_metric_families(generate_latest(self).decode()) for s in family.samples]


def total(samples, name, **labels):
    return sum(s.value for s in samples if s.name == f"geolayer_{name}" and labels.items() <= s.labels.items())


def counters(samples):
    return {(s.name, *s.labels.items()): s.value for s in samples if s.name.endswith(("_total", "_bucket", "_sum"))}


def in_a_store(folder, test):
    async def run():
        with VirtualStore(CONFIG, folder) as store:
            scraper = Scraper(store)
            await test(store, scraper, Clients(scraper.operator), await scraper.scrape())

    run_virtual(run())


def test_counters_start_at_zero_and_survive_crashes_without_a_fall_or_a_spike(tmp_path):
    async def test(store, scraper, clients, first):
        assert set(counters(first).values()) == {0}
        db, root = clients.by_dc["london"], CONFIG.tree.name
        await db.put_vertex("far", home="beijing")
        await asyncio.sleep(20)
        for _ in range(10):
            await db.vertex("far", slo_ms=50)
        await scraper.operator.ask("london", SaveMeter())
        for _ in range(5):  # The crash makes London forget these.
            await db.vertex("far", slo_ms=50)
        scrapes = [first, await scraper.scrape()]
        for step in (store.crash, store.start):
            step("london")
            step(root)
            scrapes.append(await scraper.scrape())
        await db.vertex("far", slo_ms=5000)
        scrapes.append(await scraper.scrape())

        assert [total(each, "reads_total", dc="london") for each in scrapes] == [0, 15, 15, 15, 16]
        assert [total(each, "slo_misses_total") for each in scrapes] == [0, 15, 15, 15, 15]
        assert [total(each, "actor_up", actor="london") for each in scrapes] == [1, 1, 0, 1, 1]
        assert [total(each, "restarts_total") for each in scrapes] == [0, 0, 0, 2, 2]
        assert total(scrapes[-1], "read_duration_seconds_count") == 16
        for before, after in zip(map(counters, scrapes), map(counters, scrapes[1:]), strict=False):
            assert before.keys() == after.keys() and all(after[key] >= before[key] for key in before)

    in_a_store(tmp_path, test)


def test_a_cluster_actor_adds_all_that_it_counted_in_its_new_life():
    ledger, root = Ledger(), CONFIG.tree.name
    for life, count in ((1, 0), (1, 5), (2, 3), (2, 4)):
        ledger.enter({root: {"life": life, "meter": {("epochs_failed",): count}}})
    assert ledger.total([root])[("epochs_failed",)] == 9


def test_text_in_a_label_stays_text(tmp_path):
    algorithm = 'a"} 1\n\\<b>'

    async def test(store, scraper, clients, first):
        await scraper.operator.ask("london", Account({("jobs", algorithm, "done"): 1}))
        assert total(await scraper.scrape(), "jobs_total", algorithm=algorithm, outcome="done") == 1

    in_a_store(tmp_path, test)


def test_the_dollars_are_the_referees_for_the_recorded_requests(shared, tmp_path):
    random = Random(1)
    homes = {f"v{n}": random.choice(NAMES) for n in range(60)}
    ends = {f"e{n}": random.sample(list(homes), 2) for n in range(120)}
    sizes = {item: random.randrange(100, 20_000) for item in (*homes, *ends)}
    items = [*(("vertex", id) for id in homes), *(("edge", id) for id in ends)]
    plans = {
        "actual": [(*item, dc) for item in items for dc in NAMES if random.random() < 0.25],
        "home": [],
        "full": [(*item, dc) for item in items for dc in NAMES],
    }
    tables = {
        "vertices": [("id", "dc", "size_bytes"), *((id, dc, sizes[id]) for id, dc in homes.items())],
        "edges": [("id", "src", "dst", "size_bytes"), *((id, *pair, sizes[id]) for id, pair in ends.items())],
        **{name: [("kind", "id", "dc"), *rows] for name, rows in plans.items()},
    }
    for name, rows in tables.items():
        (tmp_path / f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    (tmp_path / "topology.toml").write_text((shared / "topologies" / "alibaba-5.toml").read_text())
    trace, routes = [], {name: [] for name in plans}

    def referee(name):
        (tmp_path / "trace.jsonl").write_text("".join(map(format_request, trace)))
        (tmp_path / "routes.jsonl").write_text("".join(json.dumps(route) + "\n" for route in routes[name]))
        command = sys.executable, shared / "bin" / "referee", ".", f"{name}.csv", "trace.jsonl", "routes.jsonl"
        return json.loads(subprocess.check_output(command, cwd=tmp_path))

    async def test(store, scraper, clients, first):
        await clients.any.put_many(
            [Vertex(id, "", padding(sizes[id]), dc) for id, dc in homes.items()],
            [Edge(id, *pair, "", padding(sizes[id])) for id, pair in ends.items()],
        )
        await asyncio.sleep(20)
        await apply(scraper.operator, tmp_path / "actual.csv", 2**30, lambda step, done: None)
        before, loop = await scraper.scrape(), asyncio.get_running_loop()
        for _ in range(1000):
            dc, vertices, edges = random.choice(NAMES), random.sample(list(homes), 3), random.sample(list(ends), 2)
            op = "write" if random.random() < 0.2 else "read"
            trace.append(Request(CONFIG.billing_s(loop.time()), dc, op, vertices, edges, None))
            result = await clients.job(trace[-1]).run()
            if op == "read":
                served = [*map(result.vertex_routes.get, vertices)], [*map(result.edge_routes.get, edges)]
                at_home = [homes[id] for id in vertices], [homes[ends[id][0]] for id in edges]
                for name, route in (("actual", served), ("home", at_home), ("full", ([dc] * 3, [dc] * 2))):
                    routes[name].append(dict(zip(("vertices", "edges"), route, strict=True)))
        after = await scraper.scrape()

        def growth(name, **labels):
            return total(after, name, **labels) - total(before, name, **labels)

        exported = {f"{part}_usd": growth("cost_usd_total", component=part) for part in ("storage", "read", "write")}
        exported["association_usd"] = growth("association_penalty_usd_total")
        exported |= {policy: growth("baseline_usd_total", policy=policy) for policy in ("home", "full")}
        expected = referee("actual") | {policy: referee(policy)["total_usd"] for policy in ("home", "full")}
        print({name: f"{usd / expected[name] - 1:+.3%}" for name, usd in exported.items()})
        assert exported == {name: pytest.approx(expected[name], rel=0.01, abs=0) for name in exported}
        assert min(exported.values()) > 0

    in_a_store(tmp_path / "store", test)
