"""The doctor's findings, and the checks that several kinds of folder share."""

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from hushgrid.deploy.enrolment import certificates
from hushgrid.errors import InputError
from hushgrid.nodes.node import Publish
from hushgrid.runtime import errands
from hushgrid.runtime.mqtt import Endpoint

Status = Literal["ok", "skipped", "warning", "failed"]


class Finding(NamedTuple):
    member: str
    check: str
    status: Status
    detail: str


class Findings:
    def __init__(self, member: str) -> None:
        self._member = member
        self.all: list[Finding] = []

    def add(self, check: str, status: Status, detail: str) -> None:
        self.all.append(Finding(self._member, check, status, detail))

    def judge(self, check: str, status: Status, faults: Iterable[str | None], well: str) -> None:
        """Add each fault with `status`, or else that all is `well`."""
        found = [each for each in faults if each]
        for detail in found or [well]:
            self.add(check, status if found else "ok", detail)

    @contextlib.contextmanager
    def checking(self, check: str, place: str = "") -> Iterator[None]:
        """An error in the block is that check's failure, and the other checks go on."""
        try:
            yield
        except (InputError, errands.ErrandError, OSError, ValueError) as error:
            self.add(check, "failed", f"{place}: {error}" if place else str(error))

    def check_permissions(self, folder: Path, secret: Iterable[Path]) -> None:
        if os.name != "posix":
            self.add("permissions", "skipped", "This system has no POSIX permissions.")
            return
        owner, faults = folder.stat().st_uid, []
        for path in filter(Path.exists, dict.fromkeys(secret)):
            status = path.stat()
            if status.st_mode & 0o007:
                faults.append(f"Any user can get at {path}: chmod 600 it.")
            elif owner and status.st_uid != owner and not status.st_mode & 0o040:
                faults.append(f"The folder's owner cannot read {path}: chown it.")
        self.judge("permissions", "failed", faults, "Secrets are private to their owner.")

    def check_expiry(self, warnings: list[str], certificate: str) -> None:
        days = certificates.days_left(certificate)
        well = f"Its certificate has {days:.0f} days to run."
        self.judge("expiry", "failed" if days <= 0 else "warning", warnings, well)
        if certificates.is_premature(certificate):
            self.add("clock", "failed", "The clock is earlier than the certificate's first day.")

    def check_packet_limit(self, endpoint: Endpoint, label: str, topic: str, size: int) -> None:
        try:
            probe = Publish(topic, secrets.token_bytes(size))
            errands.run(errands.hand_in(endpoint, label, [probe]))
        except errands.ErrandError as error:
            self.add("packet limit", "failed", f"{endpoint} must carry {size:,} bytes: {error}")
        else:
            self.add("packet limit", "ok", f"{endpoint} carried {size:,} bytes.")
