import pytest
from geolayer import InvalidInput
from geolayer.actors.tls.credentials import Credentials
from geolayer.model.formats.topology_file import parse_topology
from geolayer.runtime.regions.certificates import CLIENTS, make_certificates
from regions import DCS, document

THREE = parse_topology(document())


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.pem")}


def test_each_dc_and_role_gets_a_folder_and_only_the_owner_can_read_a_key(tmp_path):
    make_certificates(tmp_path, THREE)
    identities = [Credentials(tmp_path / name).current().identity for name in (*DCS, *CLIENTS)]
    assert [each.role for each in identities] == ["peer"] * 3 + list(CLIENTS)
    assert all(each.is_dc(dc) for each, dc in zip(identities, DCS, strict=False))
    assert [path.stat().st_mode & 0o777 for path in tmp_path.rglob("*key.pem")] == [0o600] * 7


def test_a_second_run_adds_what_is_missing_and_a_renewal_keeps_the_authority(tmp_path):
    make_certificates(tmp_path, THREE)
    before = contents(tmp_path)
    assert make_certificates(tmp_path, parse_topology(document(["a:1", "b:1", "c:1", "d:1"]))).made == ["singapore"]
    assert before.items() < contents(tmp_path).items()
    make_certificates(tmp_path, THREE, renew=True)
    kept = {name for name, _ in before.items() & contents(tmp_path).items()}
    assert kept == {name for name in before if name.rpartition("/")[2].startswith("ca")}


def test_no_second_authority_is_made_beside_the_certificates_of_the_first(tmp_path):
    make_certificates(tmp_path, THREE)
    for name in ("ca.pem", "ca-key.pem", "reader/cert.pem"):
        (tmp_path / name).unlink()
    with pytest.raises(InvalidInput, match="is needed to sign"):
        make_certificates(tmp_path, THREE)
