"""A collector's limit, from its configuration and from a watched file."""

import datetime as dt
import re

import pytest

from hushgrid.deploy.guard import LimitWatch
from hushgrid.deploy.records import build
from hushgrid.deploy.transformer import GuardConfig, Limits, Reduction
from hushgrid.errors import InputError
from tests.nodes.test_guard import GUARD
from tests.rig import Rig


class Operator:
    """Edits the limit file of a collector whose configuration says 100 kW."""

    def __init__(self, folder, text="format = 1", **codebook):
        self.rig = Rig(1, 1, privacy="plain", **({"guard": GUARD} | codebook))
        self.file, self.collector = folder / "limit.toml", self.rig.nodes.collectors[0]
        self.file.write_text(text)
        self.start()

    def start(self, **keys):
        keys = {"limit_kw": 100, "base_kw": [10, 30], "file": "limit.toml"} | keys
        config_file = self.file.with_name("node.toml")
        config = build(GuardConfig, keys, config_file)
        self.watch = LimitWatch(self.collector.node, config, config_file, self.now_s)

    @property
    def now_s(self):
        return self.rig.driver.now_ms / 1000

    def write(self, text):
        self.file.write_text(f"format = 1\n{text}")
        for _ in range(2):
            self.watch.refresh(self.now_s)

    def next_limit_kw(self):
        self.rig.run()
        return self.collector.node.guard.status.limit_kw


def reduction(start_s, hours, limit_kw):
    start, end = (dt.datetime.fromtimestamp(start_s + 3600 * at, dt.UTC) for at in (0, hours))
    return f"[[reductions]]\nstart = {start.isoformat()}\nend = {end.isoformat()}\n{limit_kw = }"


def test_a_file_lowers_the_limit_for_some_hours(tmp_path):
    operator = Operator(tmp_path)
    operator.write(reduction(operator.now_s + 2 * 3600, 1.5, 40))
    assert [operator.next_limit_kw() for _ in range(4)] == [100, 40, 40, 100]
    assert operator.watch.troubles() == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "limit_kw = 25",
            r"UTC, base load alone, 30\.0 kW, exceeds the limit of 25\.0 kW",
        ),
        (reduction(4e9, 24, 20), r"on 2096-10-02 at 12:00 UTC, base load alone"),
        ("limit_kw = ", "not valid TOML"),
        ("limit_kw = nan", "limit_kw must be from 0 to"),
        ("limit_kw = '80 kW'", "limit_kw must be a number"),
        ("limit_kv = 80", r"limit_kv is an unknown key \(did you mean limit_kw"),
        ("base_kw = []", "base_kw must list 1 to 1440 values"),
        ("timezone = '../Oslo'", "timezone must be an IANA zone"),
        (reduction(4e9, -1, 50), "end must come after start"),
        (reduction(4e9, 1, 50).replace("+00:00", ""), "start and end need an offset"),
        (reduction(4e9, 1, 50).replace("2096", "9999").replace("10-02", "12-31"), None),
    ],
)
def test_a_bad_file_is_named_and_the_last_good_limit_stays(tmp_path, text, message):
    operator = Operator(tmp_path, "format = 1\nlimit_kw = 80")
    operator.write(text)
    if message is None:
        assert operator.next_limit_kw() == 100
        return
    for _ in ("running", "restarted"):
        assert operator.next_limit_kw() == 80
        (trouble,) = operator.watch.troubles()
        assert re.search(rf"limit\.toml: .*{message}.* The last good limit stays", trouble)
        operator.rig.driver.restart(operator.collector)
        operator.start()
    operator.write("limit_kw = 90")
    assert (operator.next_limit_kw(), operator.watch.troubles()) == (90, [])


def test_a_file_that_vanishes_lifts_nothing(tmp_path):
    operator = Operator(tmp_path, "format = 1\nlimit_kw = 80")
    operator.file.unlink()
    for _ in range(2):
        operator.watch.refresh(operator.now_s)
    assert operator.next_limit_kw() == 80
    assert "No such file" in operator.watch.troubles()[0]


def test_an_unusable_configuration_stops_the_start(tmp_path):
    with pytest.raises(InputError, match=r"node\.toml: guard: on .* base load alone"):
        Operator(tmp_path).start(limit_kw=20)
    with pytest.raises(InputError, match=r"node\.toml: \[guard\] needs a programme with one"):
        Operator(tmp_path, guard=None)


def test_base_load_follows_the_local_day_and_week():
    cut = Reduction(*(dt.datetime(2030, 3, 30, 12, at, tzinfo=dt.UTC) for at in (10, 20)), 7)
    limits = Limits(9, [1, 2], [3, 4], "Europe/Oslo", [cut])
    # From Friday 00:00 in Oslo. The clocks go forward on the Sunday.
    friday = int(dt.datetime(2030, 3, 28, 23, tzinfo=dt.UTC).timestamp()) // 3600
    found = limits.transformer(friday, 72, 3600)
    assert found.base_kw.tolist() == [
        *[1] * 12,
        *[2] * 12,
        *[3] * 12,
        *[4] * 12,
        *[3] * 11,
        *[4] * 12,
        1,
    ]
    assert (found.limit_kw == 7).nonzero()[0].tolist() == [37]
