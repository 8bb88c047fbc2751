"""A snapshot as a page that reloads itself."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any

from hushgrid.deploy.monitor.readings import SlotRow, Snapshot
from hushgrid.pages import Banner, Block, Heading, Stat, Stats, Table, Text, render_page

CONTENT_TYPE = "text/html; charset=utf-8"
REFRESH_S = 5
_HEADLINES = (
    *("expected_load_kw", "bid_kw", "collectors_counted", "arrivals"),
    *("homes", "tallies_counted_total", "increments_outstanding"),
    *("power_kw", "requests_active", "events_unacknowledged"),
)


def render_live_page(snapshot: Snapshot) -> bytes:
    figures = {name: (meaning, _figure(value)) for name, meaning, value in snapshot.readings}
    dropped = [(reason, f"{count:,}") for reason, count in snapshot.rejects.items() if count]
    blocks: list[Block] = [
        *(Banner(warning, tone="warn") for warning in snapshot.warnings),
        Stats([Stat(*figures.pop(name)) for name in _HEADLINES if name in figures]),
        *(_charts(snapshot.slots) if snapshot.slots else ()),
        Heading("Rejected packets"),
        Table(("Reason", "Since the start"), dropped) if dropped else Text("None since the start."),
        Heading("Further readings"),
        Table(("Reading", "Value"), list(figures.values())),
    ]
    return render_page(snapshot.title, snapshot.lead, blocks, REFRESH_S).encode()


def _figure(value: float | None) -> str:
    return "none yet" if value is None else f"{round(value, 1) + 0:,.1f}".removesuffix(".0")


def _charts(rows: Sequence[SlotRow]) -> list[Block]:
    # Only the aggregator has charts, so no other node pays for Matplotlib.
    from hushgrid.pages.charts import chart

    times = [dt.datetime.fromtimestamp(row.start_s, dt.UTC) for row in rows]

    def steps(caption: str, y: str, height_in: float, **labels: str) -> Block:
        def draw(axes: Any) -> None:
            for column, label in labels.items():
                values = [getattr(row, column) for row in rows]
                known = [math.nan if each is None else each for each in values]
                axes.step(times, known, where="post", label=label)
            axes.update_datalim([(0, 0)], updatex=False)
            if len(times) > 1:
                axes.set_xlim(times[0], times[-1])
            axes.yaxis.get_major_locator().set_params(integer=True)

        return chart(draw, caption, x="Start of slot (UTC)", y=y, height_in=height_in)

    load = "The load is what the model expects of its dispatch: the aggregator reads no meter."
    counted = "A tally that is not counted is sent again in a later slot."
    return [
        Heading("Load against bid"),
        steps(load, "Flexible load (kW)", 3.0, expected_kw="Expected load", bid_kw="Bid"),
        steps("The prices in force and ahead.", "Price (per MWh)", 2.0, price_per_mwh=""),
        Heading("Collectors counted"),
        steps(counted, "Tallies (count)", 2.0, collectors_counted=""),
    ]
