import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from socket import create_connection

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from geolayer import InvalidInput
from geolayer.runtime.gremlin.server import check_exposure
from gremlin_python.driver.protocol import GremlinServerError
from gremlin_python.process.graph_traversal import __
from tinkerpop.endpoint import drivers
from websockets.exceptions import InvalidHandshake, InvalidStatus, WebSocketException
from websockets.sync.client import connect


def certificate(unit, issuer=None):
    """A key and its certificate. One with no issuer is an authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string(f"CN={unit},OU={unit}")
    signer, issuer_name = (issuer[0], issuer[1].subject) if issuer else (key, name)
    builder = x509.CertificateBuilder(issuer_name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    builder = builder.add_extension(x509.BasicConstraints(ca=not issuer, path_length=None), critical=True)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    return key, builder.sign(signer, hashes.SHA256())


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    root, authority, pem = tmp_path_factory.mktemp("certs"), certificate("authority"), serialization.Encoding.PEM
    issued = {unit: certificate(unit, authority) for unit in ("server", "reader", "writer", "guest")}
    for name, (key, cert) in (issued | {"stranger": certificate("writer", certificate("another"))}).items():
        (root / name).mkdir()
        (root / name / "ca.pem").write_bytes(authority[1].public_bytes(pem))
        (root / name / "cert.pem").write_bytes(cert.public_bytes(pem))
        private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (root / name / "key.pem").write_bytes(private)
    return root


def credential(folder, shown=True):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(folder / "ca.pem")
    if shown:
        context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    return context


def test_a_writer_writes_and_a_reader_only_reads(endpoint, certs):
    url = endpoint.serve("london", certs / "server")
    with drivers(url, ssl_options=credential(certs / "writer")) as (g, _):
        made = g.add_v("Guarded").next()
    with drivers(url, ssl_options=credential(certs / "reader")) as (g, submit):
        for write in (
            g.V(made).drop().iterate,
            g.V(made).where(__.local(__.property("k", 1))).to_list,
            g.V(made).project("k").by(__.merge_v({})).to_list,
            lambda: submit("g.addV('Guarded'); g.V()"),
        ):
            with pytest.raises(GremlinServerError, match=r"403.*reader"):
                write()
        assert g.V().has_label("Guarded").value_map().to_list() == [{}]


def test_nobody_connects_without_a_role_from_the_authority(endpoint, certs):
    url = endpoint.serve("london", certs / "server")
    with pytest.raises(InvalidStatus, match="403"):
        connect(url, ssl=credential(certs / "guest")).__enter__()
    for context in (credential(certs / "stranger"), credential(certs / "writer", shown=False)):
        with pytest.raises((OSError, WebSocketException)):
            connect(url, ssl=context).__enter__()
    with pytest.raises((OSError, InvalidHandshake)):
        connect(url.replace("wss", "ws")).__enter__()


def test_only_loopback_is_served_without_tls_and_a_bad_folder_is_named(endpoint, certs, tmp_path):
    for host in ("127.0.0.1", "::1", "localhost"):
        check_exposure(host, None)
    for host in ("0.0.0.0", "::", "", "10.0.0.1", "localhost.example"):
        with pytest.raises(InvalidInput, match="--tls"):
            check_exposure(host, None)
    with pytest.raises(InvalidInput, match=r"ca\.pem does not exist"):
        endpoint.serve("london", tmp_path)
    for name, source in (("ca.pem", "server"), ("cert.pem", "server"), ("key.pem", "reader")):
        (tmp_path / name).write_bytes((certs / source / name).read_bytes())
    with pytest.raises(InvalidInput, match="the key of cert"):
        endpoint.serve("london", tmp_path)


def test_a_page_from_another_origin_is_refused_even_under_a_name_that_points_here(endpoint):
    port = int(endpoint.url.split(":")[2].split("/")[0])

    def open_as(host, origin):
        with create_connection(("127.0.0.1", port)) as raw, connect(f"ws://{host}/gremlin", sock=raw, origin=origin):
            pass

    own = f"127.0.0.1:{port}"
    open_as(own, f"http://{own}")  # As Java's driver does.
    rebound = f"page.example:{port}"
    for host, origin in (
        (own, "https://page.example"),
        (own, "null"),
        (own, "http://127.0.0.1:1"),
        (rebound, f"http://{rebound}"),
    ):
        with pytest.raises(InvalidStatus, match="403"):
            open_as(host, origin)
