"""Each client has one fault. test_clients.py shows that the same cases pass without it."""

import contextlib

import pytest

from hushgrid.adapter.bench import Bench
from hushgrid.conformance.runner import Program, run_cases, select
from tests.conformance import faulty_client
from tests.conformance.clients import python_client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    memory = tmp_path_factory.mktemp("faulty") / "fault"
    command = python_client(faulty_client, memory)
    with Bench("auto") as bench, contextlib.closing(Program(bench, command, 10, seed=1)) as program:
        yield program


@pytest.mark.parametrize("fault", faulty_client.FAULTS)
def test_the_case_meant_for_a_fault_fails_it(client, fault, monkeypatch):
    case, requirement, *_ = faulty_client.FAULTS[fault]
    monkeypatch.setattr("hushgrid.conformance.session.RECONNECT_PATIENCE", 0.1)
    # A fault that is there comes back however often it is looked for.
    monkeypatch.setattr("hushgrid.conformance.cases.cover.TWIN_ROUNDS", 2)
    monkeypatch.setattr("hushgrid.conformance.cases.cover.DELAY_ROUNDS", 3)
    client.client.running().demand("fault", name=fault)
    [result] = run_cases(client, select([case]))
    assert result.status == "failed"
    assert requirement in result.broken, (result.expected, result.got)
    assert "go on working" not in result.expected, f"it only broke down: {result.got}"
    assert result.exchange
