"""The fleet's limit and the market's terms, in a deployed aggregator's configuration."""

import contextlib

import numpy as np
import pytest

from hushgrid.deploy.aggregator import AggregatorService
from hushgrid.errors import InputError
from hushgrid.runtime import servers
from tests.deploy.pilot import cli


@pytest.fixture
def service_with(tmp_path):
    cli("init", tmp_path, "--homes", 0, "--port", servers.free_port())
    config = tmp_path / "nodes/aggregator/node.toml"
    founded = config.read_text()

    def start(lines):
        config.write_text(founded.replace("[market]\n", f"[market]\n{lines}\n"))
        return contextlib.closing(AggregatorService(config))

    return start


def test_the_terms_reach_the_outlook(service_with):
    lines = "fleet_limit_kw = [5, 7.5]\ndemand_charge_per_kw = 9\ntimezone = 'Etc/GMT-12'"
    with service_with(f"{lines}\nhourly_blocks = true") as service:
        outlook = service.node.market.outlook(0, 1, counted=True)
        assert service.node.market.terms.block_slots * outlook.slot_s == 3600
    assert (outlook.limit_kw.tolist(), outlook.demand_charges[0].price_per_kw) == ([7.5], 9)
    with service_with("fleet_limit_kw = 40") as service:
        assert np.all(service.node.market.outlook(0, 3, counted=True).limit_kw == 40)


def test_bad_terms_are_explained(service_with):
    for line in (
        "fleet_limit_kw = nan",
        "fleet_limit_kw = []",
        "fleet_limit_kw = ['high']",
        "demand_charge_per_kw = -1",
        "timezone = 'Mars/Olympus'",
        "timezone = '../x'",
    ):
        with pytest.raises(InputError, match=rf"node\.toml: market\.{line.split()[0]}"):
            service_with(line)
