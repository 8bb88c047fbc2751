"""A node's configuration file. docs/deployment.md lists the keys."""

import os
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from hushgrid.deploy import files
from hushgrid.deploy.transformer import GuardConfig
from hushgrid.errors import InputError
from hushgrid.protocol.schema import check_name
from hushgrid.runtime.mqtt import Endpoint
from hushgrid.runtime.servers import LOOPBACK

CONFIG_FILE = "node.toml"


def require_name(key: str, name: str) -> None:
    """Raises ValueError unless `name` is safe in a topic, an ACL and a path."""
    try:
        check_name(name)
    except ValueError as error:
        raise ValueError(f"{key} {name!r:.40} {error}") from None


@dataclass(frozen=True)
class BrokerConfig:
    url: str
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = None
    username_env: str | None = None
    password_file: Path | None = None
    password_env: str | None = None

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise ValueError("url must hold no credentials: use password_file or password_env")
        if (self.ca_file or self.cert_file) and not self.url.startswith("mqtts://"):
            raise ValueError("url must start with mqtts:// if certificates are given")
        if (self.password_file or self.password_env) and not (self.username or self.username_env):
            raise ValueError("username or username_env must come with a password")

    @property
    def secret_files(self) -> list[Path]:
        return [each for each in (self.key_file or self.cert_file, self.password_file) if each]

    def endpoint(self) -> Endpoint:
        """Read the credentials as they are now. Raises InputError."""
        password = _from_environment(self.password_env)
        if self.password_file:
            password = files.read_text(self.password_file).rstrip("\r\n")
        username = _from_environment(self.username_env) or self.username
        endpoint = Endpoint.parse(self.url, self._tls)
        return replace(endpoint, username=username, password=password)

    def _tls(self) -> ssl.SSLContext:
        at_fault = self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            # Python loads the revocation lists in that file, but heeds them only if told to.
            if self.ca_file and context.cert_store_stats()["crl"]:
                context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
            if self.cert_file:
                at_fault = self.cert_file
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InputError(f"{at_fault}: unusable for TLS: {error.strerror}") from None
        return context


def _from_environment(variable: str | None) -> str | None:
    if variable is not None and variable not in os.environ:
        raise InputError(f"the environment variable {variable} is not set")
    return None if variable is None else os.environ[variable]


@dataclass(frozen=True)
class MonitorConfig:
    port: int
    host: str = LOOPBACK

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65_535:
            raise ValueError("port must be from 0 to 65535")


@dataclass(frozen=True)
class MarketConfig:
    prices: Path | None = None
    weather: Path | None = None
    price_options: dict[str, Any] = field(default_factory=dict)
    weather_options: dict[str, Any] = field(default_factory=dict)
    sample_prices: bool = False
    horizon_slots: int = 96
    timezone: str = "UTC"
    fleet_limit_kw: float | list[float] | None = None
    demand_charge_per_kw: float = 0.0
    hourly_blocks: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.horizon_slots <= 1440:
            raise ValueError("horizon_slots must be from 1 to 1440")


@dataclass(frozen=True)
class ApplianceConfig:
    category: str
    request: dict[str, Any] = field(default_factory=dict)
    deadline: str = "07:00"
    least_kw: float | None = None


@dataclass(frozen=True)
class AssistantConfig:
    broker: BrokerConfig
    appliances: dict[str, ApplianceConfig] = field(default_factory=dict)
    discovery_prefix: str = "homeassistant"
    timezone: str | None = None

    def __post_init__(self) -> None:
        for part in self.discovery_prefix.split("/"):
            require_name("discovery_prefix", part)
        for name in self.appliances:
            require_name("appliances: the name", name)


@dataclass(frozen=True)
class LimitConfig:
    power_kw: float | None = None
    unmetered_kw: float = 0.0

    def __post_init__(self) -> None:
        for key in ("power_kw", "unmetered_kw"):
            if not 0 <= (getattr(self, key) or 0) <= 1000:
                raise ValueError(f"{key} must be from 0 to 1000")


@dataclass(frozen=True)
class ChargerConfig:
    power_w: int
    energy_kwh: float
    deadline: str = "07:00"
    password_file: Path | None = None
    phases: int | None = None
    voltage_v: int = 230


@dataclass(frozen=True)
class OcppConfig:
    chargers: dict[str, ChargerConfig]
    host: str = LOOPBACK
    port: int = 9000
    cert_file: Path | None = None
    key_file: Path | None = None
    timezone: str | None = None


@dataclass(frozen=True)
class AuthorityConfig:
    broker: BrokerConfig


@dataclass(frozen=True)
class NodeConfig:
    role: Literal["hems", "collector", "aggregator"]
    keys: Path
    membership: Path
    state: Path
    broker: BrokerConfig
    neighbourhood: BrokerConfig | None = None
    monitor: MonitorConfig | None = None
    market: MarketConfig | None = None
    guard: GuardConfig | None = None
    home_assistant: AssistantConfig | None = None
    sample_car: bool = False
    limit: LimitConfig | None = None
    ocpp: OcppConfig | None = None

    def __post_init__(self) -> None:
        owners = {"neighbourhood": "collector", "guard": "collector", "market": "aggregator"}
        owners |= dict.fromkeys(("home_assistant", "sample_car", "limit", "ocpp"), "hems")
        for key, role in owners.items():
            if getattr(self, key) and role != self.role:
                raise ValueError(f"{key} is only for the role {role}")

    @property
    def login_files(self) -> list[Path]:
        """What admits the node to its brokers."""
        return [
            path
            for each in filter(None, (self.broker, self.neighbourhood))
            for path in (each.ca_file, each.cert_file, each.key_file, each.password_file)
            if path
        ]


def read_config(path: Path, role: str | None = None) -> NodeConfig:
    """Raises InputError, also if the file is for another role than `role`."""
    config = files.read_record(path, NodeConfig, "TOML")
    if role not in (None, config.role):
        raise InputError(f"{path}: this file is for the role {config.role}, not {role}")
    return config
