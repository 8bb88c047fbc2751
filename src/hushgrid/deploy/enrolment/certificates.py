"""The programme's X.509 certificates, which admit members to its brokers."""

import datetime as dt
import ipaddress
from collections.abc import Sequence

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from hushgrid.protocol.keys import Identity, derive, label

CA_YEARS, MEMBER_YEARS = 30, 5
WARNING_DAYS, RENEWAL_DAYS = 180, 365
_CURVE = ec.SECP256R1()
_PEM = serialization.Encoding.PEM


def _private_key(identity: Identity, use: str) -> ec.EllipticCurvePrivateKey:
    """From the seed, like a node's other keys, by the extra random bits method of FIPS 186-5."""
    bits = int.from_bytes(derive(identity.seed, label("key", use), 48))
    return ec.derive_private_key(bits % (_CURVE.group_order - 1) + 1, _CURVE)


def public_tls_key(identity: Identity) -> bytes:
    key = _private_key(identity, "tls").public_key()
    return key.public_bytes(serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint)


def with_private_key(identity: Identity, certificate: str) -> str:
    """Return one PEM text, so that key and certificate change together. Raises ValueError."""
    key = _private_key(identity, "tls")
    try:
        certified = _parsed(certificate).public_key()
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError("a certificate is damaged") from None
    if certified != key.public_key():
        raise ValueError("a certificate is for another key")
    secret = key.private_bytes(
        _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return certificate + secret.decode()


def _parsed(certificate: str) -> x509.Certificate:
    return x509.load_pem_x509_certificate(certificate.encode())


def serial_of(certificate: str) -> int:
    return _parsed(certificate).serial_number


def login_of(certificate: str) -> str:
    """The user name under which Mosquitto knows the certificate's holder."""
    return str(_parsed(certificate).subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value)


def days_left(certificate: str) -> float:
    """Of the first certificate in a PEM text. Raises ValueError."""
    return (_parsed(certificate).not_valid_after_utc - dt.datetime.now(dt.UTC)) / dt.timedelta(1)


def is_premature(*certificates: str, revocation_list: str | None = None) -> bool:
    starts = [_parsed(each).not_valid_before_utc for each in certificates]
    if revocation_list:
        starts.append(x509.load_pem_x509_crl(revocation_list.encode()).last_update_utc)
    return dt.datetime.now(dt.UTC) < max(starts)


def expiry_warning(whose: str, certificate: str, cure: str = "hushgrid renew") -> str | None:
    """Return what to tell an operator, if a certificate's end is near or past."""
    if days_left(certificate) > WARNING_DAYS:
        return None
    tense = "expires" if days_left(certificate) > 0 else "expired"
    day = _parsed(certificate).not_valid_after_utc.date()
    return f"{whose} {tense} on {day}. The authority must run `{cure}`."


def can_log_in(certificate: str) -> bool:
    purposes = _parsed(certificate).extensions.get_extension_for_class(x509.ExtendedKeyUsage)
    return ExtendedKeyUsageOID.CLIENT_AUTH in purposes.value


def version_of(revocation_list: str) -> int:
    """Its CRL number, or 0 if it has none. Raises ValueError."""
    extensions = x509.load_pem_x509_crl(revocation_list.encode()).extensions
    return next((e.value.crl_number for e in extensions if isinstance(e.value, x509.CRLNumber)), 0)


def _named(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _years_on(years: int) -> dt.datetime:
    """Counted from yesterday, to allow for slow clocks."""
    return dt.datetime.now(dt.UTC) + dt.timedelta(days=365 * years - 1)


def make_root(identity: Identity, name: str) -> str:
    unused = ("digital_signature", "content_commitment", "key_encipherment", "key_agreement")
    others = (*unused, "data_encipherment", "encipher_only", "decipher_only")
    usage = x509.KeyUsage(key_cert_sign=True, crl_sign=True, **dict.fromkeys(others, False))
    constraints = x509.BasicConstraints(ca=True, path_length=0)
    key, subject = _private_key(identity, "ca"), _named(name)
    return _sign(key, subject, subject, key.public_key(), CA_YEARS, [constraints, usage])


def is_root_of(identity: Identity, root: str) -> bool:
    return _parsed(root).public_key() == _private_key(identity, "ca").public_key()


class CertificateAuthority:
    """Everything that it returns is PEM text."""

    def __init__(self, identity: Identity, root: str) -> None:
        self._key, self._name = _private_key(identity, "ca"), _parsed(root).subject

    def issue(self, login: str, tls_key: bytes, host: str | None = None) -> str:
        """Certify a client or, given its `host`, a broker. Raises ValueError for a bad key."""
        key = ec.EllipticCurvePublicKey.from_encoded_point(_CURVE, tls_key)
        # A broker is a client too, of itself: that is how it gets its post.
        purposes = [ExtendedKeyUsageOID.SERVER_AUTH] if host else []
        extensions: list[x509.ExtensionType] = [
            x509.BasicConstraints(ca=False, path_length=None),
            x509.ExtendedKeyUsage([*purposes, ExtendedKeyUsageOID.CLIENT_AUTH]),
        ]
        if host:
            extensions.append(x509.SubjectAlternativeName([_host_name(host)]))
        return _sign(self._key, self._name, _named(login), key, MEMBER_YEARS, extensions)

    def revocation_list(self, serials: Sequence[int], version: int) -> str:
        # A broker that reloads keeps its old lists too, and goes by the one with the latest date.
        issued = _years_on(0) - dt.timedelta(days=30) + dt.timedelta(seconds=len(serials))
        entries = [x509.RevokedCertificateBuilder(each, issued).build() for each in serials]
        builder = x509.CertificateRevocationListBuilder(
            self._name, issued, _years_on(CA_YEARS), revoked_certificates=entries
        )
        for each in (_key_id(self._key), x509.CRLNumber(version)):
            builder = builder.add_extension(each, critical=False)
        return builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM).decode()


def _key_id(key: ec.EllipticCurvePrivateKey) -> x509.AuthorityKeyIdentifier:
    return x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key())


def _sign(
    issuer_key: ec.EllipticCurvePrivateKey,
    issuer: x509.Name,
    subject: x509.Name,
    key: ec.EllipticCurvePublicKey,
    years: int,
    extensions: Sequence[x509.ExtensionType],
) -> str:
    builder = x509.CertificateBuilder(
        issuer, subject, key, x509.random_serial_number(), _years_on(0), _years_on(years)
    )
    for each in (*extensions, _key_id(issuer_key), x509.SubjectKeyIdentifier.from_public_key(key)):
        critical = isinstance(each, x509.BasicConstraints | x509.KeyUsage)
        builder = builder.add_extension(each, critical)
    return builder.sign(issuer_key, hashes.SHA256()).public_bytes(_PEM).decode()


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
