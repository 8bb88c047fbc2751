"""A collector's homes as its operator needs to see them: heard, silent or refused."""

import datetime as dt
import time
from pathlib import Path
from typing import NamedTuple

from hushgrid.deploy import databases
from hushgrid.deploy.config import CONFIG_FILE, read_config
from hushgrid.nodes.collector.reports import Refusal
from hushgrid.nodes.collector.requests import HomeRecord
from hushgrid.protocol import signed
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.roster import Enrolment
from hushgrid.protocol.schema import decode
from hushgrid.runtime.store import read_state

COVER_SLOTS = 3
"""With cover, a home that has missed so many reports is silent."""


class HomeStatus(NamedTuple):
    status: str
    """`heard`, `silent` or `refused`."""
    last_heard: str | None
    """The start of the slot for which its last report was taken."""
    why: str


def call_roll(folder: Path) -> dict[str, HomeStatus]:
    """Read a collector's database, running or not. Raises InputError."""
    state = read_state(read_config(folder / CONFIG_FILE, "collector").state)
    grant = databases.read_membership(folder).grant
    codebook = databases.held_programme(state, grant).codebook
    packet = state.fields.get("enrolment") or grant.enrolment
    homes = decode(signed.split(packet).body, Enrolment).homes if packet else ()
    records = state.table("homes", HomeRecord.from_row)
    refusals = state.table("refusals", Refusal._make)
    now_slot = codebook.round_slot(int(time.time() * 1000))
    return {
        home.name: _status(codebook, now_slot, records.get(home.name), refusals.get(home.name))
        for home in homes
    }


def _status(
    codebook: Codebook, now_slot: int, record: HomeRecord | None, refusal: Refusal | None
) -> HomeStatus:
    record = record or HomeRecord()
    heard = record.heard_slot
    when = dt.datetime.fromtimestamp(heard * codebook.slot_s, dt.UTC).isoformat() if heard else None
    if refusal and refusal.slot > heard:
        return HomeStatus("refused", when, f"its last report: {refusal.cause}")
    if not heard:
        return HomeStatus("silent", None, "no report of it has ever come")
    if now_slot - heard > (COVER_SLOTS if codebook.cover else codebook.lifetime_slots):
        idle = "" if codebook.cover else "; without cover, an idle home sends none"
        return HomeStatus("silent", when, f"no report for {now_slot - heard} slots{idle}")
    if record.refusal:
        return HomeStatus("refused", when, f"its last event: {record.refusal}")
    return HomeStatus("heard", when, "")
