"""Clients that misbehave outright, the options, and the reports."""

import contextlib
import json
import re
import shlex
import socket
import sys
from xml.etree import ElementTree

import psutil
import pytest

from hushgrid.conformance import reports
from hushgrid.conformance.packing import FORMATS, pack_as
from hushgrid.conformance.runner import read_known_failures, select
from hushgrid.conformance.suite import run_suite
from hushgrid.errors import InputError
from tests.support import check_page, hushgrid, shared

PRELUDE = """
import json, os, socket, sys, time
def say(**fields): print(json.dumps({"ok": True, **fields}), flush=True)
input(); say(name="<b>\\x1b[31m", categories=["deferrable"])
start = json.loads(input())
"""
CONNECTED = """
say(link_key="09" + "00" * 31)
broker = socket.create_connection((start["host"], start["port"]))
broker.sendall(b"\\x10\\x0d\\x00\\x04MQTT\\x04\\x02\\x00\\x00\\x00\\x01x")
"""


def script(text):
    return shlex.join([sys.executable, "-S", "-c", PRELUDE + text])


@pytest.mark.parametrize("client", ["true", "cat"])
def test_a_program_that_is_no_client_passes_nothing(client, tmp_path):
    done = hushgrid("conform", "--client", client, "--out", tmp_path, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["passed"], result["ok"]) == (1, 0, False)
    assert result["not_run"] == len(result["cases"])
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert int(suite.get("errors")) == len(result["cases"])


@pytest.mark.parametrize(
    ("client", "complaint"),
    [
        ("sleep 60", "did not answer `hello`"),
        ("yes", "b'y\\\\n'"),
        ("cat /dev/zero", "x00|a line over"),
        ("""yes '{"ok": true, "categories": []}'""", "unasked|without a link_key"),
        (script("sys.exit('out of cheese')"), "(?s)status 1.*out of cheese"),
        (script("print('[' * 50_000, flush=True); input()"), "no JSON object"),
        (script("say(link_key='xyz'); input()"), "without a link_key"),
        (script("say(link_key='09' * 32); input()"), "did not connect"),
        (script(CONNECTED + "input()"), "did not answer a ping"),
        (script(CONNECTED + "broker.sendall(b'\\x30\\x03\\0\\1x' * 5000); input()"), "flooded"),
    ],
    ids=range(10),
)
def test_a_client_that_breaks_down_is_told_why(client, complaint):
    outcome = run_suite(client, select(["roster.replayed"]), patience_s=1)
    assert not outcome.ok
    assert not outcome.counts["passed"]
    assert re.search(complaint, "\n".join(reports.console_lines(outcome)))


def test_the_run_stops_when_the_client_keeps_crashing_and_reports_stay_well_formed(tmp_path):
    outcome = run_suite(script("sys.exit('<script>\\x00\\x1b')"), select(["dispatch"]))
    assert outcome.counts["failed"] == 3
    assert outcome.counts["not-run"] == len(outcome.results) - 3
    assert "\x1b" not in "".join(reports.console_lines(outcome))
    reports.write_junit(outcome, tmp_path / "junit.xml")
    assert "<script>" in ElementTree.parse(tmp_path / "junit.xml").find(".//failure").text
    reports.write_html(outcome, tmp_path / "report.html")
    assert "&lt;script&gt;" in check_page(tmp_path / "report.html")


def test_the_clients_children_are_ended_too(tmp_path):
    record = tmp_path / "child"
    inner = f"trap '' TERM; sleep 60 & echo $! > {shlex.quote(str(record))}; echo rubbish; wait"
    assert not run_suite(shlex.join(["sh", "-c", inner]), select(["clock"])).ok
    with contextlib.suppress(psutil.NoSuchProcess):
        child = psutil.Process(int(record.read_text()))
        if child.status() != psutil.STATUS_ZOMBIE:
            psutil.wait_procs([child], timeout=1)
        assert child.status() == psutil.STATUS_ZOMBIE


def test_skipping_everything_is_no_success():
    outcome = run_suite(script(""), select(["battery"]))
    assert set(outcome.counts) == {"skipped"}
    assert not outcome.ok


def test_known_failures_are_excused_and_an_unexpected_pass_is_not(tmp_path):
    faulty = """
from hushgrid.conformance.client import *
Hems.override = lambda *_: None
serve(Adapter())
"""
    client = shlex.join([sys.executable, "-c", faulty])
    cases = select(["events.overridden", "events.unplugged"])
    known = tmp_path / "known.txt"
    known.write_text("# Ours\r\nevents.overridden  # no button yet\r\n", encoding="utf-8-sig")
    excused = run_suite(client, cases, known_failures=read_known_failures(known))
    assert excused.ok
    assert excused.counts == {"passed": 1, "known-failure": 1}

    stale = run_suite(client, cases, known_failures={"events.unplugged"})
    assert not stale.ok
    assert stale.counts == {"unexpected-pass": 1, "failed": 1}
    text = "\n".join(reports.console_lines(stale))
    assert "EVT-4: A home MUST report one departure" in text
    assert "Expected: the events [('override', " in text
    assert "home sends {type: 'report'" in text


def test_bad_options_are_named(tmp_path):
    (tmp_path / "known.txt").write_text("clock\nclokc\n")
    with pytest.raises(InputError, match="line 2: no case matches 'clokc'"):
        read_known_failures(tmp_path / "known.txt")
    for client, problem in (("no-such-client", "cannot start"), ("'a", "quotation"), ("", "empty")):
        with pytest.raises(InputError, match=problem):
            run_suite(client, [])
    with pytest.raises(InputError, match="needs a real broker"):
        run_suite("true", [], broker="memory")
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot use the broker"):
            run_suite("true", [], broker=f"mqtt://127.0.0.1:{unheard.getsockname()[1]}")


def test_cases_are_chosen_by_id_group_glob_or_requirement():
    assert [case.id for case in select(["clock.jump"])] == ["clock.jump"]
    assert select(["clock"]) == select(["clock.*"])
    assert select(["TIME-2"]) == select(["clock.collector-*"])


def test_forced_formats_are_those_of_the_msgpack_test_suite():
    suite = json.loads(shared("vectors/msgpack-test-suite.json").read_text())
    used = set()
    for each in (each for group in suite.values() for each in group):
        kind = next(key for key in each if key != "msgpack")
        value = bytes.fromhex(each[kind].replace("-", "")) if kind == "binary" else each[kind]
        for encoding in (bytes.fromhex(text.replace("-", "")) for text in each["msgpack"]):
            for name, (holds, first, _) in FORMATS.items():
                if (
                    type(value) is holds
                    and encoding[0] == first
                    and not (holds in (list, dict) and value)
                ):
                    assert pack_as(name, value) == encoding
                    used.add(name)
    assert used == FORMATS.keys()
