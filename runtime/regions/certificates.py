"""`certs`: an authority, and a folder for each DC and each role."""

import os
import secrets
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ...actors.tls.credentials import FILES
from ...model.errors import InvalidInput
from ...model.topology import Topology, split_address

CLIENTS = ("operator", "writer", "reader")
AUTHORITY, AUTHORITY_KEY = "ca.pem", "ca-key.pem"
AUTHORITY_DAYS = 3653
CLOCK_SLACK = timedelta(hours=1)  # A certificate is valid from this long ago, for machines whose clocks are behind.

_Key = ec.EllipticCurvePrivateKey


@dataclass
class Issued:
    made: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    expires: dict[str, str] = field(default_factory=dict)  # By folder, in ISO 8601.


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: _Key

    @classmethod
    def new(cls) -> "Authority":
        key = ec.generate_private_key(ec.SECP256R1())
        name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"GeoLayer authority {secrets.token_hex(4)}")])
        draft = _draft(name, name, key, datetime.now(UTC) + timedelta(days=AUTHORITY_DAYS), is_authority=True)
        return cls(draft.sign(key, hashes.SHA256()), key)

    def issue(self, folder: Path, role: str, name: str, until: datetime, host: str | None = None) -> None:
        key, own = ec.generate_private_key(ec.SECP256R1()), self.certificate
        fields = (NameOID.ORGANIZATIONAL_UNIT_NAME, role), (NameOID.COMMON_NAME, name)
        subject = x509.Name([x509.NameAttribute(*each) for each in fields])
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, *([ExtendedKeyUsageOID.SERVER_AUTH] if role == "peer" else [])]
        draft = (
            _draft(subject, own.subject, key, min(until, own.not_valid_after_utc), is_authority=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), critical=False)
        )
        if role == "peer":  # GeoLayer goes by the name. These are for Gremlin's drivers, which check the host.
            hosts = dict.fromkeys([host or "localhost", "localhost", "127.0.0.1"])
            draft = draft.add_extension(x509.SubjectAlternativeName(map(_host_name, hosts)), critical=False)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _write(folder / "ca.pem", own)
        _write(folder / "key.pem", key)
        _write(folder / "cert.pem", draft.sign(self.key, hashes.SHA256()))


def make_certificates(folder: Path, topology: Topology, *, days: float = 365, renew: bool = False) -> Issued:
    """Add what is missing. With `renew`, replace every certificate but the authority's."""
    if taken := [name for name in topology.names if name.lower() in (*CLIENTS, AUTHORITY, AUTHORITY_KEY)]:
        raise InvalidInput(f"a DC is named {taken[0]!r}, and {folder / taken[0]} is needed for another use; rename it")
    if folder.exists() and not folder.is_dir():
        raise InvalidInput(f"{folder} is a file; give a folder")
    holders = {dc.name: ("peer", dc.address and split_address(dc.address)[0]) for dc in topology.dcs}
    holders |= {role: (role, None) for role in CLIENTS}
    issued, until = Issued(), datetime.now(UTC) + timedelta(days=days)
    for name in holders:
        is_whole = all((folder / name / file).is_file() for file in FILES)
        (issued.kept if is_whole and not renew else issued.made).append(name)
    if issued.made:
        authority = _authority(folder, may_make=not any((folder / name / "cert.pem").exists() for name in holders))
        for name in issued.made:
            authority.issue(folder / name, holders[name][0], name, until, holders[name][1])
    issued.expires = {name: _read(folder / name / "cert.pem").not_valid_after_utc.isoformat() for name in holders}
    return issued


def _authority(folder: Path, *, may_make: bool) -> Authority:
    path, key_path = folder / AUTHORITY, folder / AUTHORITY_KEY
    if may_make and not path.exists():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        authority = Authority.new()
        _write(key_path, authority.key)
        _write(path, authority.certificate)
        return authority
    if missing := [each for each in (path, key_path) if not each.is_file()]:
        raise InvalidInput(f"{missing[0]} is needed to sign; put it back, or start a new authority in a new folder")
    certificate = _read(path)
    try:
        key = serialization.load_pem_private_key(key_path.read_bytes(), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, _Key) or key.public_key() != certificate.public_key():
        raise InvalidInput(f"{key_path} is not the elliptic-curve key of {path}, in PEM and with no password")
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise InvalidInput(f"the authority in {path} has expired; start a new one in a new folder")
    return Authority(certificate, key)


def _draft(
    subject: x509.Name, issuer: x509.Name, key: _Key, until: datetime, *, is_authority: bool
) -> x509.CertificateBuilder:
    unused = "content_commitment", "key_encipherment", "data_encipherment", "key_agreement"
    uses = dict.fromkeys((*unused, "encipher_only", "decipher_only"), False)
    usage = x509.KeyUsage(digital_signature=True, key_cert_sign=is_authority, crl_sign=is_authority, **uses)
    since = min(datetime.now(UTC), until) - CLOCK_SLACK
    return (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(since)
        .not_valid_after(until)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _read(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except ValueError:
        raise InvalidInput(
            f"{path} is not a certificate in PEM; put it back, or delete it and run this again"
        ) from None


def _write(path: Path, content: x509.Certificate | _Key) -> None:
    """In one step, as a running DC may read it at any moment. A key is never readable by others."""
    pem = serialization.Encoding.PEM
    if isinstance(content, x509.Certificate):
        data, mode = content.public_bytes(pem), 0o644
    else:
        data, mode = content.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()), 0o600
    (draft := path.with_suffix(".tmp")).unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
