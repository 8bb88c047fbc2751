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
        certified = x509.load_pem_x509_certificate(certificate.encode()).public_key()
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError("a certificate is damaged") from None
    if certified != key.public_key():
        raise ValueError("a certificate is for another key")
    secret = key.private_bytes(
        _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return certificate + secret.decode()


def serial_of(certificate: str) -> int:
    return x509.load_pem_x509_certificate(certificate.encode()).serial_number


def login_of(certificate: str) -> str:
    """The user name under which Mosquitto knows the certificate's holder."""
    subject = x509.load_pem_x509_certificate(certificate.encode()).subject
    return str(subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value)


def _named(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _years_on(years: int) -> dt.datetime:
    """Counted from yesterday, to allow for slow clocks."""
    return dt.datetime.now(dt.UTC) + dt.timedelta(days=365 * years - 1)


class CertificateAuthority:
    """Everything that it returns is PEM text."""

    def __init__(self, identity: Identity, programme: str) -> None:
        self._key = _private_key(identity, "ca")
        self._name = _named(f"Hushgrid {programme}")
        self._key_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())

    def root(self) -> str:
        unused = ("digital_signature", "content_commitment", "key_encipherment", "key_agreement")
        others = (*unused, "data_encipherment", "encipher_only", "decipher_only")
        usage = x509.KeyUsage(key_cert_sign=True, crl_sign=True, **dict.fromkeys(others, False))
        constraints = x509.BasicConstraints(ca=True, path_length=0)
        return self._sign(self._name, self._key.public_key(), CA_YEARS, [constraints, usage])

    def issue(self, login: str, tls_key: bytes, host: str | None = None) -> str:
        """Certify a client or, given its `host`, a broker. Raises ValueError for a bad key."""
        key = ec.EllipticCurvePublicKey.from_encoded_point(_CURVE, tls_key)
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if host else ExtendedKeyUsageOID.CLIENT_AUTH
        extensions: list[x509.ExtensionType] = [
            x509.BasicConstraints(ca=False, path_length=None),
            x509.ExtendedKeyUsage([purpose]),
        ]
        if host:
            extensions.append(x509.SubjectAlternativeName([_host_name(host)]))
        return self._sign(_named(login), key, MEMBER_YEARS, extensions)

    def revocation_list(self, serials: Sequence[int]) -> str:
        # A broker that reloads keeps its old lists too, and goes by the one with the latest date.
        issued = _years_on(0) - dt.timedelta(days=30) + dt.timedelta(seconds=len(serials))
        entries = [x509.RevokedCertificateBuilder(each, issued).build() for each in serials]
        builder = x509.CertificateRevocationListBuilder(
            self._name, issued, _years_on(CA_YEARS), revoked_certificates=entries
        ).add_extension(self._key_id, critical=False)
        return builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM).decode()

    def _sign(
        self,
        subject: x509.Name,
        key: ec.EllipticCurvePublicKey,
        years: int,
        extensions: Sequence[x509.ExtensionType],
    ) -> str:
        builder = x509.CertificateBuilder(
            self._name, subject, key, x509.random_serial_number(), _years_on(0), _years_on(years)
        )
        for each in (*extensions, self._key_id, x509.SubjectKeyIdentifier.from_public_key(key)):
            critical = isinstance(each, x509.BasicConstraints | x509.KeyUsage)
            builder = builder.add_extension(each, critical)
        return builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM).decode()


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
