"""Keeping a programme's certificates and its authority's key fresh. Functions raise InputError."""

from pathlib import Path

from hushgrid.deploy import files
from hushgrid.deploy.enrolment import announcing, certificates
from hushgrid.deploy.enrolment.documents import MAIN
from hushgrid.deploy.enrolment.office import LOGIN_FILE, MOVED, SETTLED, TRUSTING
from hushgrid.deploy.enrolment.register import Member, Register, open_register
from hushgrid.errors import InputError


def expiry_warnings(register: Register) -> list[str]:
    """Return what the authority must be told of its own certificates and its members'."""
    office = register.office
    own = files.read_text(office.folder / LOGIN_FILE)
    soonest = min(register.members, key=lambda name: _days_left(register.members[name]))
    first = f"The first of the members' certificates, that of {soonest},"
    warnings = (
        certificates.expiry_warning("The root certificate", office.roots, "hushgrid handover"),
        certificates.expiry_warning("The authority's certificate", own),
        certificates.expiry_warning(first, _certificate(register.members[soonest])),
    )
    return [each for each in warnings if each]


def renew(programme_folder: Path, *, everyone: bool) -> list[str]:
    """Certify anew the authority, and the members that are due. Returns their names."""
    with open_register(programme_folder) as register:
        names = sorted(n for n, member in register.members.items() if everyone or _is_due(member))
        register.office.renew_login()
        register.renew(names)
    return names


def begin_handover(programme_folder: Path) -> dict[str, str]:
    """Take a handover as far as it can go with nobody left behind.

    Returns the brokers that hold it up, and why. It can be called again.
    """
    with open_register(programme_folder) as register:
        if register.office.stage == SETTLED:
            register.office.begin_handover(register.programme)
            register.grants_changed()
    if register.office.stage == TRUSTING:
        if failures := announcing.introduce_next_key(programme_folder):
            return failures
        with open_register(programme_folder) as register:
            register.office.move_clients()
            register.renew([name for name, each in register.members.items() if not each.address])
    return {}


def finish_handover(programme_folder: Path) -> None:
    """Sign everything with the new key, and destroy the old."""
    with open_register(programme_folder) as register:
        if register.office.stage != MOVED:
            raise InputError("no handover is ready to finish; run it without --finish first")
        register.office.finish_handover()
        register.renew(register.names("broker"))
        register.roster_changed()


def _certificate(member: Member) -> str:
    return member.credentials[-1].certificates[MAIN]


def _days_left(member: Member) -> float:
    return certificates.days_left(_certificate(member))


def _is_due(member: Member) -> bool:
    """The first release gave brokers certificates with which they cannot fetch their post."""
    usable = certificates.can_log_in(_certificate(member))
    return not usable or _days_left(member) < certificates.RENEWAL_DAYS
