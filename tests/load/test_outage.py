from geolayer.load.outage import run_outage
from virtual import TWO_COPIES, on_virtual_store


@on_virtual_store("home", TWO_COPIES)
async def test_the_demos_outage_tells_of_the_takeover_and_the_return_and_loses_nothing(bench):
    lines = []
    result = await run_outage(bench.operator, 1, lines.append)
    assert (result["errors"], result["lost_writes"]) == (0, 0) and result["writes"] > 400
    assert any("has taken over" in line for line in lines) and lines[-1].endswith("is member")
    assert 5 < result["longest_wait_s"] < 15
