"""`hushgrid run`, as a user meets it."""

import asyncio
import contextlib
import csv
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest

from hushgrid.cli.process import process
from hushgrid.errors import InputError
from hushgrid.nodes.aggregator import Aggregator
from hushgrid.nodes.node import Publish, Subscription
from hushgrid.protocol import masks, signed
from hushgrid.protocol.codec import unpack
from hushgrid.runtime.brokers import free_port, open_broker
from hushgrid.runtime.mqtt import Connection
from hushgrid.testbed.run.folder import write_run
from hushgrid.testbed.run.outcome import Outcome
from hushgrid.testbed.run.scenario import load_scenario
from hushgrid.testbed.run.simulation import Simulation
from hushgrid.testbed.views import View
from tests.rig import body_of, kind_of
from tests.support import check_page, hushgrid, library, program, shared

SMALL = {"homes": 40, "slot_s": 3600, "broker": "memory"}


def simulate(source="ev", **overrides):
    simulation = Simulation(load_scenario(source, SMALL | overrides))
    simulation.run()
    return Outcome(simulation)


def assert_sound(summary):
    assert summary["counted"] == summary["requests"] > 0
    assert summary["deadline_misses"] == 0
    assert summary["fallbacks"] == {}


@contextlib.contextmanager
def eavesdropper(endpoint, reply=lambda topic, payload: []):
    """A subscriber to `#` on a thread of its own. Yields the list of what it hears."""
    heard, ready, stop = [], threading.Event(), threading.Event()

    def hear(topic, payload):
        heard.append((topic, payload))
        for publish in reply(topic, payload):
            connection.send(publish)

    async def listen():
        task = asyncio.create_task(connection.run_once())
        await asyncio.to_thread(stop.wait)
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)

    connection = Connection(endpoint, "eavesdropper", [Subscription("#", 0)], hear, ready.set)
    thread = threading.Thread(target=asyncio.run, args=(listen(),))
    thread.start()
    try:
        assert ready.wait(20)
        yield heard
    finally:
        stop.set()
        thread.join()


def test_the_default_run_writes_its_folder(tmp_path):
    program("mosquitto")
    result = hushgrid("run", "--out", tmp_path, "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["broker"], summary["privacy"]) == (0, "mosquitto", "sum")
    assert "Mosquitto" in result.stderr
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert_sound(summary)
    assert summary["cost_clairvoyant"] < summary["cost"] < summary["cost_unmanaged"]
    assert summary["cost_selfish"] == summary["cost_clairvoyant"]
    assert summary["rejects"] == {}
    rows = list(csv.DictReader((tmp_path / "timeseries.csv").read_text().splitlines()))
    assert list(rows[0]) == ["time", "price", "bid_kw", "load_kw", "unmanaged_kw"]
    for column in ("load_kw", "unmanaged_kw"):
        assert sum(float(row[column]) for row in rows) / 4 == pytest.approx(
            summary["energy_kwh"], rel=1e-4
        )
    assert {path.name for path in tmp_path.iterdir()} == {
        "summary.json",
        "timeseries.csv",
        "report.html",
        "views",
        "truth",
    }
    assert "One round, from home to aggregator" in check_page(tmp_path / "report.html")


def test_a_run_with_transformers_reports_each_of_them_over_several_days(tmp_path):
    overrides = SMALL | {"homes": 60, "collectors": 4, "days": 3, "scheduler": "EDF"}
    outcome = write_run(load_scenario("network", overrides), tmp_path)
    summary, table = outcome.summary, pd.read_csv(tmp_path / "neighbourhoods.csv")
    assert_sound(summary)
    assert (summary["requests"], summary["slots"], len(table)) == (180, 84, 4 * 84)
    assert ",".join(table) == "time,neighbourhood,limit_kw,base_kw,load_kw,unmanaged_kw,selfish_kw"
    for column, infix in (("load", ""), ("unmanaged", "_unmanaged"), ("selfish", "_selfish")):
        load_kw = table[f"{column}_kw"]
        excess_kwh = (table.base_kw + load_kw - table.limit_kw).clip(lower=0).sum()
        assert excess_kwh == pytest.approx(summary[f"overload{infix}_kwh"], abs=0.01)
        peak_kw = load_kw.groupby(table.time).sum().max()
        assert peak_kw == pytest.approx(summary[f"peak{infix}_kw"], abs=0.01)
        assert load_kw.sum() == pytest.approx(summary["energy_kwh"], rel=1e-3)
    assert summary["overload_selfish_kwh"] > summary["overload_unmanaged_kwh"] > 0
    assert (outcome.simulation.bid_kw[12:].reshape(3, 24).sum(axis=1) > 100).all()
    page = (tmp_path / "report.html").read_text()
    assert page.index("Overload, selfish") < page.index("Cost (USD)")
    assert "Base load: synthetic" in page

    write_run(load_scenario("ev", SMALL | {"homes": 5, "hours": 1}), tmp_path)
    assert not (tmp_path / "neighbourhoods.csv").exists()


def test_the_markets_terms_reach_the_aggregator():
    keys = {"homes": 150, "slot_s": 1800, "scheduler": "llf"}
    limited = simulate(fleet_limit_kw=[1000] * 2 + [100] * 2 + [1000] * 20, **keys)
    assert limited.selfish_kw[52:56].max() > 300 > 120 > limited.load_kw[52:56].max()
    charged = simulate(demand_charge_per_kw=0.5, hourly_blocks=True, **keys)
    summary, bid_kw = charged.summary, charged.simulation.bid_kw
    assert summary["peak_kw"] < summary["peak_unmanaged_kw"]
    assert bid_kw[::2].tolist() == bid_kw[1::2].tolist()
    charge = summary["cost_selfish"] - summary["cost_clairvoyant"]
    assert charge == pytest.approx(0.5 * summary["peak_selfish_kw"])


def test_one_seed_gives_one_day_on_every_broker():
    program("mosquitto")
    outcomes = [
        simulate(broker=broker, homes=120) for broker in ("memory", "embedded", "mosquitto")
    ]
    for outcome in outcomes:
        assert_sound(outcome.summary)
        assert outcome.unmanaged_kw.tolist() == outcomes[0].unmanaged_kw.tolist()
        assert outcome.summary["cost"] == pytest.approx(outcomes[0].summary["cost"], rel=0.03)
    assert (
        simulate(seed=2, homes=120).summary["cost_unmanaged"]
        != outcomes[0].summary["cost_unmanaged"]
    )


@pytest.mark.parametrize(
    ("prices", "date", "hours"),
    [
        ("pjm_comed_da_2011-2018.csv", "2013-10-22", 24),
        ("entsoe_de_2019.csv", "2019-06-08", 24),
        ("entsoe_de_2019.csv", "2019-10-27", 25),
    ],
)
def test_real_days_cost_less_than_unmanaged(prices, date, hours):
    sessions = shared("data/ev/norway_residential.csv")
    summary = simulate(
        sessions=sessions, prices=shared(f"data/prices/{prices}"), date=date, homes=200
    ).summary
    assert_sound(summary)
    assert summary["cost"] < summary["cost_unmanaged"]
    assert summary["slots"] == hours + 12


@pytest.mark.parametrize(
    ("source", "overrides"),
    [("tcl", {"slot_s": 60, "hours": 1}), ("mixed", {"slot_s": 1800, "homes": 30})],
)
def test_the_other_scenarios_run_on_mosquitto(source, overrides):
    program("mosquitto")
    summary = simulate(source, broker="mosquitto", **overrides).summary
    assert_sound(summary)
    assert summary["rejects"] == {}
    assert (
        summary["outside_band_share"]["managed"] < summary["outside_band_share"]["unmanaged"] + 0.01
    )


def test_a_missed_deadline_would_be_noticed(monkeypatch):
    def deaf(appliance, slot, *heard):
        pass

    monkeypatch.setattr("hushgrid.nodes.hems.machine.begin_slot", deaf)
    summary = simulate(scheduler="edf").summary
    assert summary["deadline_misses"] == summary["requests"] - summary["out_of_reach"] > 0


@pytest.mark.parametrize("privacy", ["onion", "sum"])
def test_the_wire_and_the_aggregators_view_give_nothing_away(privacy, tmp_path):
    program("mosquitto")
    with open_broker("mosquitto") as broker, eavesdropper(broker.endpoint) as heard:
        overrides = SMALL | {"broker": str(broker.endpoint), "privacy": privacy, "scheduler": "edf"}
        overrides["backbone"] = 1
        simulation = write_run(load_scenario("ev", overrides), tmp_path).simulation
    heard = [(topic, payload) for topic, payload in heard if payload]
    secrets = [b"arrival", b"cluster", bytes(32)]
    for member in simulation.nodes.collectors:
        secrets += [
            each.id for home in member.node.requests.homes.values() for each in home.requests
        ]
    sizes = {}
    for topic, payload in heard:
        kind = kind_of(topic, payload)
        if kind in ("up", "down", "submission", "batch"):
            assert not any(secret in payload for secret in secrets)
            body = {} if kind in ("up", "down") else body_of(payload)
            sizes.setdefault((kind, body.get("hop")), set()).update(
                map(len, body.get("packets", [payload]))
            )
    assert len(sizes) == 6
    assert all(len(found) == 1 for found in sizes.values())

    view = View.open(tmp_path / "views" / "aggregator.msgpack")
    roster, *batches = view
    assert len(batches) == len(simulation.world.slots)
    assert not any(home.node.name.encode() in roster.payload for home in simulation.nodes.homes)
    for seen in batches:
        signer, _, body = signed.split(seen.payload)
        fields = unpack(body)
        cascade = view.programme.cascade(fields["slot"], fields["attempt"])
        # The one name that it sees follows from the slot, whoever sent which tally.
        assert (seen.topic, signer) == (view.programme.topics.aggregator, cascade.route[2].name)
        assert set(fields) - {"masks"} == {
            "type",
            "programme",
            "slot",
            "roster",
            "attempt",
            "hop",
            "packets",
        }
        for packet in fields["packets"]:
            tally = cascade.open_tally(view.identity, packet)
            assert b"home" not in tally.receipt + masks.to_bytes(tally.cells)


def test_rubbish_from_a_stranger_is_counted_and_changes_nothing():
    program("mosquitto")

    def spoil(topic, payload):
        return [Publish(topic, b"\1rubbish")] if len(payload) > 20 else []

    with open_broker("mosquitto") as broker, eavesdropper(broker.endpoint, spoil):
        summary = simulate(broker=str(broker.endpoint), scheduler="edf", homes=10).summary
    assert_sound(summary)
    assert summary["rejects"]["malformed"] > 100


def test_sum_gives_exactly_the_totals_of_plain(monkeypatch):
    totals, count = [], Aggregator._count

    def watched(self, slot, total, open_slot):
        totals.append(total)
        return count(self, slot, total, open_slot)

    monkeypatch.setattr(Aggregator, "_count", watched)
    # With coins alike, so are the departures of the two runs.
    monkeypatch.setattr("hushgrid.nodes.reaction.coin", lambda *_: 30_000)
    for privacy in ("plain", "sum"):
        simulate(privacy=privacy, scheduler="edf", behaviour={"unplug_share": 0.3})
    plain, masked = np.split(np.array([total.cells for total in totals]), 2)
    assert plain[:, 1:].sum() > 40
    assert (plain == masked).all()


def test_a_run_that_is_cut_short_says_that_its_costs_mislead():
    assert simulate(scheduler="edf").summary["notes"] == []
    assert "cannot be compared" in simulate(scheduler="edf", hours=20).summary["notes"][0]


def test_dp_is_noisy_and_misses_no_deadline():
    library("opendp")
    summary = simulate(privacy="dp", epsilon=1.0).summary
    assert (summary["deadline_misses"], summary["fallbacks"]) == (0, {})
    assert (summary["epsilon"], summary["epsilon_per_home_day"]) == (1, 24)


def test_dp_without_opendp_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "opendp", None)
    with pytest.raises(InputError, match="dp extra"):
        simulate(privacy="dp")


def test_a_researchers_scheduler_is_found_beside_its_scenario(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class AtOnce:\n"
        "    def decide(self, populations, outlook):\n"
        "        return {name: p.options(outlook).count for name, p in populations.items()}\n"
    )
    scenario = "scheduler = 'mine:AtOnce'\nhomes = 10\nslot_s = 3600\nbroker = 'memory'"
    (tmp_path / "mine.toml").write_text(scenario)
    assert hushgrid("run", tmp_path / "mine.toml", "--out", tmp_path).returncode == 0
    rows = list(csv.DictReader((tmp_path / "timeseries.csv").read_text().splitlines()))
    assert [row["load_kw"] for row in rows] == [row["unmanaged_kw"] for row in rows]


def test_a_storm_heals():
    summary = simulate(faults="storm", scheduler="edf", suite="mlkem768-x25519").summary
    assert_sound(summary)
    assert all(
        summary["faults_injected"][kind]
        for kind in ("loss", "duplication", "delay", "crash", "partition")
    )


def test_cheats_are_caught_and_the_aggregator_learns_only_how_many(tmp_path):
    overrides = SMALL | {"homes": 100, "behaviour": {"cheat_share": 0.1}}
    outcome = write_run(load_scenario("ev", overrides), tmp_path)
    found = outcome.summary["verification"]
    caught = [home for home in outcome.homes if "violated" in home.verdicts]
    assert (found["cheats"], found["honest_accused"]) == (10, 0)
    assert {home for home, *_ in caught} >= {
        home.home for home in outcome.homes if home.ignored_kwh > 2
    }
    assert (
        found["aggregator_totals"]["violated"]
        == sum(home.verdicts.count("violated") for home in caught)
        > 0
    )
    assert b"home0" not in (tmp_path / "views" / "aggregator.msgpack").read_bytes()
    assert caught[0].home in (tmp_path / "report.html").read_text()


def test_cheats_are_caught_from_the_household_meter_too():
    found = simulate(meter="household", behaviour={"cheat_share": 0.25}).summary["verification"]
    assert found["caught"] >= 0.7 * found["cheats_that_shifted_load"] > 0
    assert found["honest_accused"] <= 1


@pytest.mark.parametrize("broker", ["mosquitto", "embedded"])
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_broker_outlives_an_interrupted_run(broker, ending, tmp_path):
    program("mosquitto")
    command = [
        sys.executable,
        "-m",
        "hushgrid",
        "run",
        "--broker",
        broker,
        "--out",
        tmp_path,
        "--homes",
        "20",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        assert "Broker" in run.stderr.readline()
        (child,) = psutil.Process(run.pid).children()
        time.sleep(0.3)
        run.send_signal(ending)
        assert "Traceback" not in run.stderr.read()
    assert run.returncode != 0
    deadline = time.monotonic() + 20
    with contextlib.suppress(psutil.NoSuchProcess):
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)
    assert ending == signal.SIGKILL or not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("library_does", ["except BaseException: pass", "finally: time.sleep(60)"])
def test_a_library_that_loads_can_neither_swallow_nor_outlast_an_interrupt(
    ending, library_does, tmp_path
):
    loading = f"import signal, time\ntry: signal.raise_signal(signal.{ending})\n{library_does}"
    (tmp_path / "library.py").write_text(loading)
    script = (
        "import signal, time, hushgrid.cli.process as cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "cli.IMPORT_PATIENCE_S = 0.5\n"
        "with cli.process(): import library; time.sleep(60)"
    )
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=30, check=False)
    assert ended.returncode == 130


def test_a_port_in_use_is_replaced_by_one_that_no_outgoing_connection_can_take():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = free_port(busy.getsockname()[1])
    assert 1024 < port < 32_768
    assert free_port(port) == port


def test_ctrl_c_while_a_library_loads_is_no_crash(monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with pytest.raises(SystemExit, match="130"), process():
        raise ImportError("initialization failed") from KeyboardInterrupt()
    for interrupt in (KeyboardInterrupt(), ImportError("initialization failed")):
        with pytest.raises(SystemExit, match=r"^0$"), process(interrupted_status=0):
            raise interrupt from KeyboardInterrupt()
    with pytest.raises(ImportError), process():
        raise ImportError("initialization failed")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("homes = ", "not valid TOML"),
        ("# homes = 5", "sets nothing"),
        ("days = 2\nhours = 3", "several days"),
        ("fleet_limit_kw = -1", "fleet_limit_kw must be"),
        ("fleet_limit_kw = [1, 2, 3, 4, 5]", "5 values.* 96 slots"),
        ("demand_charge_per_kw = -1", "demand_charge_per_kw must be"),
        ("[network]\nmeters = 'absent.csv'", "absent.csv"),
        ("network.reductions = [{neighbourhood=5, from_hour=0, hours=1, share=0.5}]", "0 to 4"),
        ("hmoes = 5", "did you mean homes"),
        ("homes = -1", "homes: Input should be greater"),
        ("format = 2", "format"),
        ("collectors = 2", "at least 3 collectors"),
        ("min_batch = 9", "at least 9 collectors"),
        ("epsilon = 1", "only at privacy dp"),
        ("slot_s = 700", "divide an hour"),
        ("scheduler = 'magic'", "magic"),
        ("timezone = 'Mars/Olympus'", "Mars/Olympus"),
        ("prices = 'absent.csv'", "absent.csv"),
        ("faults = 'drizzle'", "built-in faults"),
        ("broker = 'http://127.0.0.1'", "not a broker address"),
        ("broker = 'mqtt://user:secret@127.0.0.1:99999'", "^'127.0.0.1:99999' is not"),
        ("[[appliances]]\ncategory = 'kettle'", "unknown category"),
        ("[[appliances]]\ncategory = 'deferrable'\ngrid = {slack_slots = [1]}", "slack_slots"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_scenario_is_explained(text, fault, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=fault):
        write_run(load_scenario(str(tmp_path / "bad.toml")), tmp_path / "out")


def test_a_dead_broker_exits_2_and_keeps_the_earlier_run(tmp_path):
    write_run(load_scenario("ev", SMALL | {"scheduler": "edf"}), tmp_path)
    earlier = (tmp_path / "summary.json").read_text()
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", port := free_port()))
        result = hushgrid(
            "run", "--broker", f"mqtt://me:secret@127.0.0.1:{port}", "--out", tmp_path
        )
    assert result.returncode == 2
    assert f"127.0.0.1:{port}" in result.stderr
    assert "Traceback" not in result.stderr
    assert "secret" not in result.stderr
    assert (tmp_path / "summary.json").read_text() == earlier


def test_other_peoples_files_are_never_replaced(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="not from a Hushgrid run"):
        write_run(load_scenario("ev", SMALL), tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"
