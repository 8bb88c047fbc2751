"""The spec pages against the code: their worked examples, and their rules as they are written."""

import re
from pathlib import Path

import numpy as np
import pytest

from hushgrid.model.categories import make_category
from hushgrid.model.category import COIN_RANGE
from tests.model.stategraph_support import NAMES, SMALL

PAGES = Path(__file__).parents[2] / "spec" / "categories"


@pytest.mark.parametrize("name", NAMES)
def test_the_worked_example(name):
    text = (PAGES / f"{name}.md").read_text(encoding="utf-8").partition("## Example")[2]
    asked = text.partition("The request is")[2].partition("and `first`")[0]
    request = {field: int(value) for field, value in re.findall(r"`(\w+)`\s(\d+)", asked)}
    rows = {
        int(slot): cells
        for slot, *cells in re.findall(r"^\| (\d+)" + r" \| (\S+)" * 5, text, re.MULTILINE)
    }
    category = make_category(name, 900)
    fleet = category.fleet([request], np.array([min(rows)]))
    assert f"arrival cell is {category.arrival_cell(*fleet.report(min(rows)))[0]}." in text
    for slot in range(min(rows), max(rows) + 1):
        assert not fleet.done[0]
        if slot not in rows:
            fleet.step(slot, None, np.array([0]))
            continue
        cluster, state, threshold, coin, power_w = rows[slot]
        assert np.ravel(fleet.report(slot)).tolist() == [int(cluster), int(state)]
        command = None if threshold == "none" else np.full(category.command_length, int(threshold))
        fleet.step(slot, command, np.array([int(coin)]))
        assert fleet.power_kw[0] * 1000 == pytest.approx(int(power_w))
    assert fleet.done[0]


def gain_by_the_spec(kind, depth, left_slots, threshold, coin):
    """BAT-9 to BAT-11."""
    _, below, above, up, down = kind
    levels, lacking = below + above, max(0, depth - above)
    rest = levels if down else 0
    if max(1, -(-lacking // up)) > left_slots:
        return min(up, lacking)
    threshold = rest * 65536 if threshold is None else threshold
    least = max(-down, depth - levels, depth - above - up * (left_slots - 1))
    called = [
        gain
        for gain in range(least + 1, min(up, depth) + 1)
        if (levels - 1 - (depth - gain) + rest * (gain > 0)) * 65536 + coin < threshold
    ]
    return max(called, default=least)


@pytest.mark.parametrize("name", ["interruptible", "battery", "ideal"])
def test_stores_react_by_the_formulas_of_the_spec(name):
    rng, category = np.random.default_rng(0), SMALL[name]
    ladder, kinds = category.graph, len(category.graph.kinds)
    for heard in [False] + [True] * 20:
        command = rng.integers(9 * COIN_RANGE, size=category.command_length) if heard else None
        state, left_slots, coins = rng.integers([[ladder.size], [6], [COIN_RANGE]], size=(3, 100))
        cluster = np.ones(100, dtype=np.int64)
        gains = state - ladder.to[state, ladder.choose(cluster, state, left_slots, command, coins)]
        assert gains.tolist() == [
            gain_by_the_spec(
                ladder.kinds[kind], depth, left, command[kinds + kind] if heard else None, coin
            )
            for kind, depth, left, coin in zip(
                ladder.kind[state], ladder.depth[state], left_slots, coins, strict=True
            )
        ]
