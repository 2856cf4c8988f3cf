from collections import Counter

from geolayer.runtime.metrics.ledger import Ledger
from geolayer.runtime.regions.endpoint import poll_dc
from regions import DCS, running


async def test_each_dc_tells_its_own_figures_and_which_others_answer(tmp_path):
    async with running(tmp_path) as regions:
        endpoints = {dc: (dc, regions.operator(), Ledger(), 60) for dc in DCS}

        async def scrape(dc, name):
            samples = (sample for family in await poll_dc(*endpoints[dc]) for sample in family.samples)
            found = Counter()
            for sample in samples:
                if sample.name == f"geolayer_{name}" and sample.labels.get("kind") != "cluster":
                    found[sample.labels["dc"]] += sample.value
            return dict(found)

        for number, dc in enumerate(DCS, 1):
            await scrape(dc, "")
            async with regions.connect("reader", dc) as db:
                for _ in range(number):
                    await db.vertex("a")
        assert [await scrape(dc, "reads_total") for dc in DCS] == [{dc: n} for n, dc in enumerate(DCS, 1)]
        regions.stop("us-east")
        assert await scrape("london", "actor_up") == {"us-east": 0, "us-west": 1, "london": 1}
