from dataclasses import replace

import pytest
from geolayer import Forbidden, InvalidInput, Unavailable
from geolayer.actors.roster.draft import Draft
from geolayer.model.formats.topology_file import as_document, parse_topology
from geolayer.runtime.regions.founding import next_step, objection
from geolayer.runtime.remote import Description
from geolayer.runtime.settings import Settings
from regions import DCS, document

FOUR = document(["a:1", "b:1", "c:1", "d:1"])


def folder(dc, id=None, topology=None, **options):
    return Settings(id or dc, topology or document(), len(dc), dc=dc, folder_id=id or dc, **options)


def step(ours, *others):
    silent = {dc: Unavailable(f"{dc} does not answer") for dc in ours.peers}
    return next_step(ours, silent | {each.dc: described(each) for each in others})


def described(settings):
    return Description(settings.dc, settings.shared, None, "", {}, {})


def founded():
    east, west, london = map(folder, DCS)
    return step(london, east, west)


def test_one_dc_founds_the_store_once_all_are_there_and_the_others_take_its_identity():
    east, west, london = map(folder, DCS)
    assert "waits for us-west" in step(london, east)
    assert "waits for london to found" in step(east, west, london)
    store = founded()
    joined = step(east, store)
    assert (joined.id, joined.created_at, joined.has_data) == (store.id, store.created_at, False)


def test_a_folder_that_replaces_a_lost_one_never_counts_as_new_nor_founds_another_store():
    store = founded()
    east = step(folder("us-east"), store)
    assert "waits for" in step(folder("london", "second"), folder("us-west", "second"))
    again = step(folder("london", "second"), east, folder("us-west", "second"))
    assert (again.id, again.has_data) == (store.id, True)


def test_a_new_folder_may_list_the_dcs_in_another_order():
    turned = document() | {"dc": document()["dc"][::-1]}
    assert step(folder("us-east", topology=turned), founded()).topology.names == DCS


def test_a_new_dc_waits_for_its_seat():
    store, newcomer = founded(), folder("singapore", topology=FOUR)
    assert "geolayer add" in step(newcomer, store)
    (draft := Draft(store.roster)).add(parse_topology(FOUR))
    joined = step(newcomer, replace(store, topology_document=FOUR).with_roster(draft.finished()))
    assert joined.has_data and joined.roster.seats[3].incarnation is None


@pytest.mark.parametrize(
    ("other", "why"),
    [
        (folder("us-east", founders=["x"]), "belongs to another store"),
        (folder("us-east", topology=document(min_copies=1)), "changes the min_copies"),
        (folder("us-east", topology=document(layer_ms=50)), "layer_ms is 50.0 there and 100.0 here"),
        (folder("us-east", fail_over_after_s=0), "--fail-over-after is 0 there and 10.0 here"),
    ],
)
def test_a_peer_that_cannot_be_of_this_store_is_refused_with_the_reason(other, why):
    assert why in objection(founded(), "us-east", described(other))


def test_no_store_is_founded_on_topologies_that_differ_or_past_a_refused_certificate():
    east, west, london = map(folder, DCS)
    assert "it has the DCs" in step(london, east, folder("us-west", topology=FOUR))
    assert next_step(london, {"us-east": described(east), west.dc: Forbidden("expired")}) == "expired"


def test_a_topology_survives_being_made_a_document_again():
    rules = [{"home": "london", "dcs": ["london", "us-east"]}, {"property": "p", "value": False, "dcs": list(DCS[:2])}]
    topology = parse_topology(document(["[::1]:1", "db.example.org:2", "10.0.0.1:3"], residency=rules))
    assert parse_topology(as_document(topology)) == topology


@pytest.mark.parametrize("address", ["a:1", "host", "host:0", "host:65536", "::1:7", "a b:1", 7687])
def test_an_address_is_a_host_and_a_port_of_its_own(address):
    with pytest.raises(InvalidInput, match="address"):
        parse_topology(document(["a:1", "b:1", address]))
