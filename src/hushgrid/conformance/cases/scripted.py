"""Plays the cases of the categories' TOML files. `specimens.Row` explains their keys."""

import random
from collections.abc import Iterator
from functools import partial

from hushgrid.conformance.case import Case, expect
from hushgrid.conformance.drawing.dice import LATEST_DEADLINE_S
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.setting import shifted
from hushgrid.conformance.specimens import Row, Script, Specimen, specimens
from hushgrid.model.category import COIN_RANGE
from hushgrid.protocol.messages import Event


def _specimen(script: Script, specimen: Specimen, draw: random.Random) -> Specimen:
    changes = {"grid": specimen.grid | script.grid, "request": specimen.request | script.request}
    return shifted(specimen.model_copy(update=changes), draw)


def _play(script: Script, home: Household) -> None:
    request = dict(home.specimen.request)
    request["deadline_s"] = min(request["deadline_s"], LATEST_DEADLINE_S)
    request.pop(script.without or "", None)
    home.plug_in(request=request, refused=script.refused)
    if not script.refused:
        home.expect_status("shortfall_wh", script.shortfall_wh)
    for row in script.slots or [Row()]:
        for _ in range(row.repeat):
            _play_slot(script, row, home)


def _play_slot(script: Script, row: Row, home: Household) -> None:
    if row.owner:
        home.ask(row.owner, appliance=APPLIANCE)
    if row.sense:
        home.ask("sense", refused=row.refused, appliance=APPLIANCE, readings=row.sense)
    if row.then_w is not None:
        home.expect_status("power_w", row.then_w)
    got = "; ".join(_describe(event, home) for event in home.report())
    wanted = f"for slot {home.slot} the events (kind, cluster, state): {row.events or 'none'}"
    expect(got == row.events, wanted, got or "none")
    if row.after_cutoff:
        home.ask(row.after_cutoff, appliance=APPLIANCE)
    if row.command or row.set or row.call or row.miss:
        commands = {home.specimen.category: _command(script, row, home)}
        home.dispatch(home.stage.dispatch(home.slot, commands, row.nonces))
    if row.before_start_w is not None:
        home.clock(home.stage.codebook.start_ms(home.slot) - 1)
        home.expect_status("power_w", row.before_start_w)
    home.begin()
    home.expect_status("power_w", row.power_w)


def _describe(event: Event, home: Household) -> str:
    words = [event.kind, event.cause, str(event.cluster), str(event.state)]
    if (event.category, event.slot) != (home.specimen.category, home.slot):
        words.append(f"of {event.category} for slot {event.slot}")
    return " ".join(filter(None, words))


def _command(script: Script, row: Row, home: Household) -> list[int]:
    specimen = home.specimen
    length = script.command_length or specimen.command_length
    length += {"short": -1, "long": 1}.get(row.command or "", 0)
    go = row.command != "stay" if row.command else bool(row.miss)
    command = specimen.command(go=go, length=length)
    for index, threshold in row.set.items():
        command[index] = threshold
    if edge := row.call or row.miss:
        index, rank = edge
        coin = home.coin(specimen.first_slot if specimen.category == "deferrable" else home.slot)
        command[index] = rank * COIN_RANGE + coin + bool(row.call)
    return command


def cases() -> Iterator[Case]:
    for name, specimen in specimens().items():
        for script in specimen.case:
            yield Case(
                f"{name}.{script.id}",
                script.title,
                script.requirements,
                partial(_play, script),
                category=name,
                codebook=script.codebook,
                specimen=partial(_specimen, script),
            )
