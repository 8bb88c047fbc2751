"""How large the packets of a programme can be, for a client that declares its limits."""

import json
from collections.abc import Collection
from pathlib import Path

from hushgrid.conformance.drawing import RECIPES
from hushgrid.conformance.stage import COLLECTOR, Keys, Stage, codebook_wire
from hushgrid.errors import InputError
from hushgrid.model.categories import make_category
from hushgrid.nodes.programme import Programme
from hushgrid.protocol import signed
from hushgrid.protocol.codec import pack
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.guard import MAX_BID_SLOTS, MAX_PRICE
from hushgrid.protocol.keys import Identity

DEFAULT_SLOT_S, DEFAULT_COLLECTORS = 900, 20
MAX_FILE_BYTES = 3 * signed.MAX_DOCUMENT_BYTES


def read_programme(path: Path) -> Programme:
    """Read a grant, or any JSON file with its `authority_key` and `roster`. Raises InputError."""
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES)
    try:
        fields = json.loads(data)
        fields = fields.get("grant", fields)
        programme = Programme(*(bytes.fromhex(fields[key]) for key in ("authority_key", "roster")))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: expected a grant: JSON with authority_key and roster") from None
    except ProtocolError as error:
        raise InputError(f"{path}: the roster is unusable: {error}") from None
    if unknown := {each.name for each in programme.codebook.categories} - RECIPES.keys():
        raise InputError(f"{path}: cannot size the commands of the category {min(unknown)}")
    return programme


def default_programme(categories: Collection[str]) -> Programme:
    names = [name for name in RECIPES if name in categories] or ["deferrable"]
    grids = {name: make_category(name, DEFAULT_SLOT_S).grid for name in names}
    collectors = [COLLECTOR, *(f"collector-{n}" for n in range(1, DEFAULT_COLLECTORS))]
    codebook = codebook_wire(DEFAULT_SLOT_S, grids, {})
    stage = Stage("default", codebook, Identity(), Keys(), 1, collectors=collectors)
    return Programme(stage.authority.sign_key, stage.held_roster())


def packet_sizes(programme: Programme) -> dict[str, int]:
    """The roster as it is, and a dispatch with every number at its widest."""
    categories = programme.categories
    commands = {
        name: [2**32 - 1] * len(RECIPES[name].ranks(dict(each.grid)))
        for name, each in categories.items()
    }
    name, codebook = programme.roster.programme, programme.codebook.to_wire()
    stage = Stage(name, codebook, Identity(), Keys(), 1)
    nonces = max(each.coin_memory_slots for each in categories.values())
    prices = {"prices": [MAX_PRICE] * 2 * MAX_BID_SLOTS} if programme.codebook.guard else {}
    dispatch = stage.by_aggregator(pack(stage.dispatch(2**32, commands, nonces) | prices))
    return {"dispatch": len(dispatch), "roster": len(programme.packet)}
