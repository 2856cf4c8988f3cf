import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "benchmarks"))
from planted_bugs import BUGS, first_catch, planted


@pytest.mark.parametrize("name", BUGS)
def test_each_bug_still_fits_its_function(name):
    with planted(BUGS[name]):
        assert BUGS[name].right != BUGS[name].wrong


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "no receipts",
        "backup drops registry rows",
        "old folder is served",
        "lease never runs out",
        "a minority can vote",
        "body is not sealed",
        "arc is not sent to copies",
        "strong read from a copy",
    ],
)
def test_the_search_finds_a_planted_bug(name):
    assert first_catch(BUGS[name], range(100))
