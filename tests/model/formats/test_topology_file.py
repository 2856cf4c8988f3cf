import tomllib

import pytest
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.topology_file import format_document, load_topology, parse_topology, read_document

GOOD = format_document(read_document("alibaba-5"))


@pytest.mark.parametrize("name", ["alibaba-5", "global-8"])
def test_a_built_in_topology_has_the_published_figures(shared, name):
    ours, published = load_topology(name), load_topology(shared / "topologies" / f"{name}.toml")
    assert (ours.names, ours.rtt_ms, ours.mbps) == (published.names, published.rtt_ms, published.mbps)
    assert ours.dcs[0].put_usd_per_million == published.dcs[0].put_usd_per_million


def test_a_topology_survives_being_written_out():
    rules = [{"property": 'a "name"', "value": True, "dcs": ["london"]}]
    document = read_document("alibaba-5") | {"slo_target": 0.9, "residency": rules}
    assert parse_topology(tomllib.loads(format_document(document))) == parse_topology(document)


def test_a_dc_may_have_its_own_slo_target():
    def targets(value):
        text = GOOD.replace('name = "london"', f'name = "london"\nslo_target = {value}')
        return {dc.name: dc.slo_target for dc in parse_topology(tomllib.loads(text)).dcs if dc.slo_target is not None}

    assert targets(0.999) == {"london": 0.999}
    with pytest.raises(InvalidInput, match="DC 'london': slo_target is 99; it must be from 0 to 1"):
        targets(99)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD[: GOOD.rindex("[[link]]")], "missing link between 'singapore' and 'beijing'"),
        (GOOD.replace('["us-east", "london"]', '["us-east", "londn"]'), "unknown DC 'londn' (did you mean 'london'?)"),
        (GOOD.replace("= 0.043", "= -0.043"), "transfer_usd_per_gb is -0.043; it must not be negative"),
        (GOOD.replace("rtt_ms = 69", "rtt_ms = nan"), "must be a finite number"),
        (GOOD.replace("mbps = 96", "mpbs = 96"), "unknown key 'mpbs'"),
        (GOOD.replace('name = "beijing"', 'name = "../beijing"'), "'../beijing'"),
        (GOOD + "[[link", "not valid TOML"),
        (GOOD.replace("min_copies = 1", "min_copies = 3"), "min_copies is 3"),
    ],
)
def test_a_bad_topology_exits_2_with_its_cause_and_makes_nothing(cli, tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    message = cli("up", tmp_path / "store", "--topology", tmp_path / "bad.toml", status=2).stderr
    assert cause in message and "bad.toml" in message
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\nx = " + "[" * 100_000, "line 2: nested deeper than the limit of 16"),
        ("x = " + "{a = " * 100_000, "line 1: nested deeper"),
        ('"a".' * 100_000 + "a = 1", "line 1: nested deeper"),
        ("#" * 2**22 + "\n", "longer than a topology's limit"),
        (GOOD.replace("rtt_ms = 69", "rtt_ms = " + "9" * 400), "must be a finite number"),
        (GOOD.replace("rtt_ms = 69", "rtt_ms = " + "9" * 5000), "not valid TOML"),
    ],
    ids=["lists", "tables", "dotted key", "length", "large number", "vast number"],
)
def test_a_topology_past_a_limit_is_refused(tmp_path, text, cause):
    (tmp_path / "t.toml").write_text(text)
    with pytest.raises(InvalidInput, match=cause):
        load_topology(tmp_path / "t.toml")


def test_brackets_in_comments_and_strings_are_no_nesting(tmp_path):
    label = "[." * 50
    (tmp_path / "t.toml").write_text(f'# {label}\n{GOOD}\n[[residency]]\nlabel = "{label}"\ndcs = ["london"]')
    assert load_topology(tmp_path / "t.toml").residency[0].label == label
