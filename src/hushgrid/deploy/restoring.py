"""Putting a backup back, and saying what that has lost."""

import contextlib
import datetime as dt
import tempfile
import time
from pathlib import Path

from hushgrid.deploy import backups, databases, files, folders
from hushgrid.deploy.config import CONFIG_FILE, read_config
from hushgrid.deploy.enrolment import announcing
from hushgrid.deploy.enrolment.documents import KEYS_FILE, MEMBERSHIP_FILE, Keys, Membership
from hushgrid.deploy.enrolment.register import REGISTER_FILE, Register, read_register
from hushgrid.errors import InputError
from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.state import State
from hushgrid.protocol.roster import AGGREGATOR, AUTHORITY
from hushgrid.runtime import store

SLOW_CLOCK_S = 60


def restore(backup_file: Path, folder: Path) -> tuple[str, dict[str, list[str]]]:
    """Return when the backup was made, and what each member has lost.

    Databases are replaced, and the ones that were there are set aside. Other files are written
    only if they are missing, since those that are there may hold newer keys.

    Raises:
        InputError: the backup is damaged or another member's, or a node is running.
    """
    backup = backups.read_backup(backup_file)
    made = f"{dt.datetime.fromtimestamp(backup.manifest.made_s, dt.UTC):%Y-%m-%d %H:%M:%S} UTC"
    if time.time() + SLOW_CLOCK_S < backup.manifest.made_s:
        raise InputError(f"{backup_file} was made at {made}, which is to come: set the clock first")
    if backup.manifest.kind == "authority" and folder.resolve().name != AUTHORITY:
        raise InputError(f"{backup_file} is an authority's: restore it to PROGRAMME/{AUTHORITY}")
    _check_same_members(backup, folder)
    with tempfile.TemporaryDirectory() as staging, contextlib.ExitStack() as locks:
        copies = {name: Path(staging, str(n)) for n, name in enumerate(backup.databases)}
        states = {k: _stage(backup_file, backup.databases[k], copy) for k, copy in copies.items()}
        # What is running must be refused before anything is written.
        targets = _lock_databases(backup, folder, locks, {})
        _write_missing_files(backup, folder)
        targets |= _lock_databases(backup, folder, locks, targets)
        for name in copies.keys() & targets.keys():
            _replace_database(folder / name, copies[name], targets[name])
    places = {name: (folder / name).resolve() for name in states}
    return made, {place.name: _losses(place, states[name]) for name, place in places.items()}


def _check_same_members(backup: backups.Backup, folder: Path) -> None:
    def identity(name: str, text: str) -> set[object]:
        if name.endswith(MEMBERSHIP_FILE):
            grant = files.parse_record(text, Membership, folder / name).grant
            return {(grant.name, grant.first_authority_key)}
        return set(files.parse_record(text, Keys, folder / name).seeds)

    try:
        found = folders.kind_of(folder)
    except InputError:
        found = backup.manifest.kind
    if found != backup.manifest.kind:
        raise InputError(f"{folder}: its kind is {found}, the backup's {backup.manifest.kind}")
    for name, data in backup.files.items():
        path = folder / name
        is_authoritys = path.name == KEYS_FILE and path.parent.resolve().name == AUTHORITY
        if path.exists() and (is_authoritys or path.name == MEMBERSHIP_FILE):
            saved = identity(name, data.decode(errors="replace"))
            if saved.isdisjoint(identity(name, files.read_text(path))):
                raise InputError(f"{path} is another member's, or of a later key than the backup")


def _stage(backup_file: Path, image: bytes, copy: Path) -> State:
    copy.write_bytes(image)
    try:
        return store.read_state(copy)
    except InputError as error:
        raise InputError(str(error).replace(str(copy), str(backup_file))) from None


def _lock_databases(
    backup: backups.Backup, folder: Path, locks: contextlib.ExitStack, held: dict[str, Path]
) -> dict[str, Path]:
    """Lock the databases of the members whose folders are there, unless they are `held`."""
    nodes = {Path(n).parent.as_posix() for n in backup.files if Path(n).name == CONFIG_FILE}
    locked = {}
    for name in sorted((nodes | backup.databases.keys()) - held.keys()):
        place, is_node = folder / name, name in nodes
        if (place / CONFIG_FILE if is_node else place).exists():
            locked[name] = (
                read_config(place / CONFIG_FILE).state if is_node else place / REGISTER_FILE
            )
            try:
                locks.enter_context(store.writers_lock(locked[name]))
            except InputError as error:
                raise InputError(f"{error}; stop it before you restore") from None
    return locked


def _write_missing_files(backup: backups.Backup, folder: Path) -> None:
    for name in ("", *backup.manifest.folders):
        files.make_folder(folder / name)
    for name, data in backup.files.items():
        if not (folder / name).exists():
            files.write(folder / name, data, files.PRIVATE)


def _replace_database(place: Path, copy: Path, target: Path) -> None:
    with contextlib.closing(store.Store(copy, owner := store.read_owner(copy))) as staged:
        state = staged.load()
        if owner == AUTHORITY:
            Register(place.resolve().parent, state).restored()
        else:
            databases.mark_restored(state)
        staged.save(state.take_changes())
    databases.set_aside(target, backups.REPLACED)
    files.write(target, copy.read_bytes(), files.PRIVATE)


def _losses(place: Path, state: State) -> list[str]:
    if folders.kind_of(place) == "authority":
        return _authoritys_losses(read_register(place.parent))
    role = databases.read_membership(place).grant.role
    if role == AGGREGATOR:
        return [
            "The totals and bids since then are lost. Requests that arrived since are missing from "
            "its model, and still meet their deadlines."
        ]
    if role == "collector":
        return [
            f"{Ledger(state).outstanding} events that were on their way then are given up, and so "
            "is any event for a slot before it starts again, since it may have been counted.",
            "The requests and the lines of its statement since then are lost; homes have their "
            "own. No home is accused for that time.",
        ]
    events, jobs = (len(state.table(name)) for name in ("outbox", "jobs"))
    return [
        f"{events} events that were unacknowledged then are dropped. Of its {jobs} requests, those "
        "that are not over run on as if overridden; ask again to bring them into the programme.",
        "The requests, meter readings and verdicts since then are lost.",
    ]


def _authoritys_losses(register: Register) -> list[str]:
    differences = announcing.differences(register)
    if differences is None:
        return [
            "Enrolments, revocations and changes of keys since then are lost, and the backbone "
            "could not say which. Repeat them first: members revoked since are admitted again."
        ]
    return differences or ["The backbone shows no change to the roster or the lists since then."]
