"""The `truth/` of a run folder, which says when each home really plugged in."""

import csv
from collections import defaultdict
from pathlib import Path

from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.errors import InputError

PlugIns = dict[str, set[int]]
"""The first slots of each home's requests."""


def read_plug_ins(folder: Path, recording: Recording, replay: Replay) -> PlugIns | None:
    """None without the folder. Raises InputError if it is damaged or of another run."""
    if not folder.exists():
        return None
    homes, tallies, requests = (folder / f"{name}.csv" for name in ("homes", "tallies", "requests"))
    if dict(_pairs(homes, "home", "collector")) != recording.collector_of:
        raise InputError(f"{homes}: these are not the homes of the recorded views")
    made = set(_pairs(tallies, "slot", "collector"))
    receipts = {receipt for _, receipt in _pairs(tallies, "slot", "receipt")}
    sent = replay.tallies
    # One receipt is enough to tie the two together; a leak may have altered the rest.
    foreign = sent and not any(f"0x{each.receipt.hex()}" in receipts for each in sent.values())
    if (foreign and replay.receipts_look_random) or any(
        (str(slot), name) not in made for slot, name in sent
    ):
        raise InputError(f"{tallies}: cut off, or not the tallies of the recorded views")
    plug_ins: PlugIns = defaultdict(set)
    for home, slot in _pairs(requests, "home", "first_slot"):
        if home not in recording.collector_of or not (slot.isdecimal() and len(slot) < 17):
            raise InputError(f"{requests}: {home!r:.40} in slot {slot!r:.20} is not of this run")
        plug_ins[home].add(int(slot))
    reporters = {each.home for sight in recording.collectors.values() for each in sight.arrivals}
    if absent := reporters - plug_ins.keys():
        raise InputError(f"{requests}: cut off or of another run: it lacks {min(absent)}")
    return dict(plug_ins)


def _pairs(path: Path, first: str, second: str) -> list[tuple[str, str]]:
    try:
        with path.open(newline="", encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        left, right = header.index(first), header.index(second)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, csv.Error):
        raise InputError(f"{path}: not a table with the columns {first} and {second}") from None
    for line, row in enumerate(rows, 2):
        if len(row) != len(header):
            raise InputError(f"{path}: line {line} is damaged")
    return [(row[left], row[right]) for row in rows]
