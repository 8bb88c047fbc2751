"""Telling what a folder of a deployment is."""

from pathlib import Path
from typing import Literal

from hushgrid.deploy import mosquitto
from hushgrid.deploy.config import CONFIG_FILE
from hushgrid.deploy.enrolment.register import REGISTER_FILE
from hushgrid.errors import InputError
from hushgrid.protocol.roster import AUTHORITY

Kind = Literal["programme", "authority", "node", "broker"]

_SIGNS: dict[Kind, str] = {
    "programme": f"{AUTHORITY}/{REGISTER_FILE}",
    "authority": REGISTER_FILE,
    "node": CONFIG_FILE,
    "broker": mosquitto.CONFIG_FILE,
}


def kind_of(folder: Path) -> Kind:
    """Raises InputError."""
    for kind, sign in _SIGNS.items():
        if (folder / sign).is_file():
            return kind
    raise InputError(f"{folder} is not the folder of a programme, an authority, a node or a broker")


def parts(folder: Path, kind: Kind) -> list[tuple[Kind, Path]]:
    """Return the folder itself or, for a programme, those of the members that it holds."""
    if kind != "programme":
        return [(kind, folder)]
    found: list[tuple[Kind, Path]] = [("authority", folder / AUTHORITY)]
    kinds: tuple[Kind, ...] = ("broker", "node")
    for each in kinds:
        found += [(each, path.parent) for path in sorted(folder.glob(f"{each}s/*/{_SIGNS[each]}"))]
    return found
