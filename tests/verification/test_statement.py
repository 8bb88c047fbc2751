"""`hushgrid statement`, on the databases of nodes that are running."""

import csv
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from hushgrid.deploy.databases import set_aside
from hushgrid.deploy.statement.reading import read_statement
from hushgrid.deploy.statement.writing import write_statement
from hushgrid.errors import InputError
from hushgrid.nodes.state import State
from hushgrid.nodes.statements import Calendar, Statements
from hushgrid.protocol.messages import Ruling
from tests.formats.nodes import Nodes
from tests.rig import FIRST_SLOT, SLOT_S
from tests.support import check_page, hushgrid

PERIOD = 4
START = FIRST_SLOT + 27 * 24
"""31 October 2024, which has six periods."""
RULES = f"""
lifetime_slots = 12
[verification]
origin_slot = {START}
period_slots = {PERIOD}
credit_cents = 1
penalty_cents = 9
credit_cents_per_mwh = 5000
"""
OBEYS, IGNORES, HIDES, IDLES = (f"home000{n}" for n in range(4))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Ten periods, in each of which three homes ask for an hour at 7.2 kW."""
    folder = tmp_path_factory.mktemp("statement") / "pilot"
    (rules := folder.with_name("rules.toml")).write_text(RULES)
    options = ("--collectors", 1, "--privacy", "plain", "--slot-s", SLOT_S, "--no-samples")
    assert hushgrid("init", folder, *options, "--codebook", rules).returncode == 0
    with Nodes(folder, START) as nodes:
        nodes.driver.start()
        nodes["aggregator"].set_prices(nodes.driver.now_ms, START, np.linspace(90, 10, 60))
        for step in range(10 * PERIOD + 3):
            car = {"power_w": [7200], "duration_s": [SLOT_S]}
            car["deadline_s"] = (nodes.slot + 3) * SLOT_S
            for home in (OBEYS, IGNORES, HIDES) * (step % PERIOD == 0):
                nodes[home].plug_in(nodes.driver.now_ms, "car", "deferrable", car)
                nodes.driver.collect(nodes.driver.members[home])
            nodes.run()
            drawn_kw = {OBEYS: nodes[OBEYS].status("car").power_kw, IDLES: 0.0}
            for home, power_kw in (drawn_kw | {IGNORES: 7.2}).items():
                nodes[home].record_meter(nodes.slot - 1, submeter_kw=power_kw)
                nodes.driver.collect(nodes.driver.members[home])
        hostile = Ruling(6, "undecidable", "=HYPERLINK(<script>)", 0)
        nodes[IDLES]._meter.accept(hostile)
        for service in nodes.services.values():
            service._store.save(service.node.state.take_changes())
        yield folder


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_an_operator_gets_what_is_needed_to_pay(running, tmp_path):
    arguments = ("--month", "2024-10", "--out", tmp_path, "--json")
    done = hushgrid("statement", running / "nodes/c00", *arguments)
    assert json.loads(done.stdout)["credit_cents"] == 6 * (37 - 9)
    assert [list(each.values()) for each in rows(tmp_path / "homes.csv")] == [
        [OBEYS, "6", "0", "0", "43.2", "43.2", "222", "false"],
        [IGNORES, "0", "6", "0", "43.2", "0.0", "-54", "false"],
        [HIDES, "0", "0", "6", "0.0", "0.0", "0", "true"],
        [IDLES, "0", "0", "0", "0.0", "0.0", "0", "false"],
    ]
    assert list(rows(tmp_path / "statement.csv")[5].values()) == [
        *(OBEYS, "c00", "5", "2024-10-31T20:00:00+00:00", "2024-11-01T00:00:00+00:00"),
        *("followed", "the submeter matches the dispatch", "7.2", "7.2", "37"),
    ]
    page = check_page(tmp_path / "statement.html")
    assert "Nearly always undecidable" in page
    assert "no meter report is on record" in page
    assert not (tmp_path / "statement.csv").stat().st_mode & 0o077


def test_a_home_gets_the_same_lines_and_only_its_own(running):
    own = read_statement(running / "nodes" / OBEYS, "2024-10", "UTC").lines
    assert own == read_statement(running, "2024-10", "UTC", OBEYS).lines
    assert len(own) == 6


def test_the_month_is_the_latest_and_follows_the_zone(running):
    def periods(zone):
        found = read_statement(running, None, zone, OBEYS)
        return found.month, [line.ruling.period for line in found.lines]

    assert periods("UTC") == ("2024-11", [6, 7, 8, 9])
    assert periods("America/New_York") == ("2024-11", [7, 8, 9])


def test_a_collectors_words_stay_text(running, tmp_path):
    page = write_statement(read_statement(running / "nodes" / IDLES, None, "UTC"), tmp_path)
    assert rows(tmp_path / "statement.csv")[0]["reason"] == "'=HYPERLINK(<script>)"
    assert "HYPERLINK(&lt;script" in page.read_text()


@pytest.mark.parametrize(
    ("place", "month", "zone", "home", "message"),
    [
        ("nodes/aggregator", None, "UTC", None, "not the folder of a home"),
        ("missing", None, "UTC", None, "not the folder of a home"),
        ("", "2024-13", "UTC", None, "--month must be"),
        ("", None, "../Oslo", None, "--timezone must be"),
        ("", None, "UTC", "nobody", "no verdict for a home named 'nobody'"),
    ],
)
def test_bad_arguments_are_named(running, place, month, zone, home, message):
    with pytest.raises(InputError, match=message):
        read_statement(running / place, month, zone, home)


def test_the_first_formats_verdicts_are_listed_also_after_a_change_of_programme(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "formats/1/programme.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    folder = tmp_path / "programme"
    lines = read_statement(folder, None, "UTC").lines
    assert [(line.home, line.ruling.period) for line in lines] == [(OBEYS, 1)]
    with Nodes(folder, FIRST_SLOT + 7) as nodes:
        collector = nodes.services["c00"]
        collector._store.save(collector.node.state.take_changes())
    set_aside(collector.config.state, "of-frozen")
    assert read_statement(folder, None, "UTC").lines == lines


def test_verdicts_are_kept_for_a_hundred_days():
    statements = Statements(State())
    for day in range(150):
        statements.add(OBEYS, Ruling(day, "followed", "", 1))
    statements.keep(Calendar(0, 86_400).kept_periods)
    assert [ruling.period for _, ruling in statements] == list(range(50, 150))
