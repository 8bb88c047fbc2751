"""A node's database as its service keeps it: whose it is, and what outlasts a change of rules."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from hushgrid.deploy import files
from hushgrid.deploy.config import CONFIG_FILE, read_config
from hushgrid.deploy.enrolment.documents import Grant, Membership
from hushgrid.errors import InputError
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import Change, State
from hushgrid.protocol import signed
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.roster import AUTHORITY
from hushgrid.runtime.store import lock_file, read_owner, read_state, writers_lock


def read_membership(folder: Path) -> Membership:
    """Of the node in a folder. Raises InputError."""
    return files.read_record(read_config(folder / CONFIG_FILE).membership, Membership)


def held_programme(state: State, grant: Grant) -> Programme:
    """Return the later of the roster in a node's state and the one in its grant."""
    rosters = [grant.programme()]
    with contextlib.suppress(ValueError):
        rosters.append(grant.programme(state.fields.get("roster")))
    return max(rosters, key=lambda each: each.roster.version)


def owner(membership: Membership, programme: str | None = None) -> str:
    """The key stands for the programme: two trials may well have the same name."""
    grant = membership.grant
    programme = programme or grant.programme().roster.programme
    return f"{grant.name} of {programme} {grant.first_authority_key[:4].hex()}"


def set_aside_former(path: Path, membership: Membership) -> State | None:
    """If the database is of the programme that this one succeeded, rename it and return its state.

    Raises:
        InputError: it is in use.
    """
    try:
        found = read_owner(path)
    except InputError:
        # Either there is none, or opening it will say what is wrong.
        return None
    former = found.rpartition(" ")[0].rpartition(" ")[2]
    if found == owner(membership) or found != owner(membership, former):
        return None
    with writers_lock(path):
        state = read_state(path)
        set_aside(path, f"of-{former}")
    return state


def carried_over(former: State) -> Iterator[Change]:
    """Return what a successor takes from the programme before: the meters' histories."""
    rows: Mapping[str, object] = former.table("history")
    return (Change("history", home, row) for home, row in rows.items())


def set_aside(path: Path, label: str) -> Path:
    """Rename a database that is not in use, with its log, and return its new path."""
    names = (f"{path.name}.{label}{f'-{n}' * (n > 1)}" for n in range(1, 1_000_000))
    target = next(each for each in map(path.with_name, names) if not each.exists())
    for ending in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{ending}")).exists():
            part.rename(f"{target}{ending}")
    return target


def drop_outdated_documents(state: State, enrolled: Programme) -> None:
    """Forget what a former key of the authority signed. The grant holds what replaces it."""
    keys = {AUTHORITY: enrolled.authority_key}
    for name in state.fields.keys() & {"roster", "enrolment"}:
        try:
            signed.verify(state.fields[name], keys, signed.MAX_DOCUMENT_BYTES)
        except ProtocolError:
            del state.fields[name]


def is_lost(path: Path) -> bool:
    """Whether a database that was once here has gone, for its lock stays behind."""
    return lock_file(path).exists() and not path.exists()


def mark_restored(state: State) -> None:
    """The node acts on it when it starts, since its earlier self may run until then."""
    state.fields["restored"] = True


def take_restored_mark(state: State) -> bool:
    return bool(state.fields.remove(lambda name, _: name == "restored"))


def note_warnings(state: State, of_brokers: list[str], others: list[str]) -> None:
    """Leave a running node's warnings where `hushgrid doctor` can read them."""
    if [of_brokers, others] != noted_warnings(state):
        state.fields["warnings"] = [of_brokers, others]


def noted_warnings(state: State) -> list[list[str]]:
    return list(state.fields.get("warnings", [[], []]))
