"""What running a node takes in any role: its files, its runtime, a watch on both, and signals."""

import asyncio
import contextlib
import logging
import signal
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Coroutine, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from hushgrid.deploy import databases, files
from hushgrid.deploy.config import read_config
from hushgrid.deploy.enrolment import applicant, certificates, post
from hushgrid.deploy.enrolment.documents import MAIN, Grant, Membership, read_identities
from hushgrid.deploy.monitor.logs import Style, facts, start_logging
from hushgrid.deploy.monitor.readings import Reading, Snapshot, connection_troubles, take_snapshot
from hushgrid.errors import InputError
from hushgrid.nodes.node import Node
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State
from hushgrid.protocol.keys import Identity
from hushgrid.runtime.mqtt import Endpoint, new_event_loop
from hushgrid.runtime.realtime import Runtime
from hushgrid.runtime.store import Store
from hushgrid.runtime.tasks import run_together

WATCH_S = 0.5
TIDY_S = 60

N = TypeVar("N", bound=Node)
Chore = Coroutine[Any, Any, None]

log = logging.getLogger("hushgrid.service")


class Service(ABC, Generic[N]):
    """A node as a process. Constructing and running it raise InputError."""

    role: ClassVar[str]

    def __init__(self, config_file: Path) -> None:
        self.config_file, self.config = config_file, read_config(config_file, self.role)
        self._stamps = self._current_stamps()
        membership = files.read_record(self.config.membership, Membership)
        self.grant = grant = membership.grant
        if grant.role != self.role:
            raise InputError(f"{self.config.membership}: {grant.name} is no {self.role}")
        identities, endpoints = self._identities(grant), self._endpoints()
        enrolled = grant.programme(membership.enrolled_roster)
        former = databases.set_aside_former(self.config.state, membership)
        is_lost = not former and databases.is_lost(self.config.state)
        self._store = Store(self.config.state, databases.owner(membership))
        try:
            if former:
                self._store.save(databases.carried_over(former))
            state = self._store.load()
            databases.drop_outdated_documents(state, enrolled)
            self.node = self._build(identities, enrolled, state)
        except (InputError, ValueError) as error:
            self.close()
            place = "" if isinstance(error, InputError) else f"{config_file}: "
            raise InputError(f"{place}{error}") from None
        self.runtime = Runtime(self.node, self._store, *endpoints, after_step=self._after_step)
        self._built_for = self.node.programme.codebook
        self._waiting_grant: Grant | None = None
        self._is_outdated = False
        if databases.take_restored_mark(state) or is_lost:
            self.node.restored(self.runtime.clock())
            self._store.save(state.take_changes())
        self._take_grant(grant)
        if former:
            self._inherit(former)

    @classmethod
    def serve(cls, *arguments: Any, log_style: Style | None, log_level: str = "info") -> None:
        """Run a service made from `arguments`, and a new one whenever its programme changes."""
        while cls(*arguments).run(log_style, log_level):
            pass

    def run(self, log_style: Style | None = "json", log_level: str = "info") -> bool:
        """Serve until SIGTERM or Ctrl-C. Without a style, logging is left as it is.

        Returns True if it ended instead because the node must be built anew.
        """
        if log_style:
            start_logging(self.node.name, log_style, log_level)
        with contextlib.closing(self), asyncio.Runner(loop_factory=new_event_loop) as runner:
            stopped = runner.run(self._serve())
        log.info("stopped" if stopped else "starting again, under a new codebook or authority key")
        return not stopped

    def close(self) -> None:
        """Release the database. `run` does so when it ends."""
        self._store.close()

    def snapshot(self) -> Snapshot:
        snapshot = take_snapshot(self.runtime)
        error_ms = self._clock_error_ms()
        if error_ms is not None:
            meaning = "How far the clock seems ahead of the programme's (s)"
            snapshot.readings.append(Reading("clock_error_seconds", meaning, error_ms / 1000))
        meaning = "Days until its certificate expires"
        days = int(certificates.days_left(self.grant.certificates[MAIN]))
        snapshot.readings.append(Reading("certificate_days_left", meaning, days))
        snapshot.warnings += self._troubles()
        return snapshot

    # For the roles.

    @abstractmethod
    def _build(self, identities: Sequence[Identity], enrolled: Programme, state: State) -> N:
        """Make the node. Raises ValueError."""

    @abstractmethod
    def _chores(self) -> list[Chore]:
        """Return what is to run beside the node."""

    @abstractmethod
    def _after_step(self) -> None:
        """Follow the node, whose state has just been stored."""

    def _clock_error_ms(self) -> int | None:
        return None

    def _troubles(self) -> list[str]:
        """Return what an operator should mend. Each is logged when it begins."""
        troubles, error_ms = self.grant.expiry_warnings(), self._clock_error_ms() or 0
        if abs(error_ms) > self.node.programme.codebook.phase_ms // 2:
            way = "ahead" if error_ms > 0 else "behind"
            troubles.append(f"The clock seems {way}: check its time service.")
        troubles += filter(None, [self.node.clock_warning(self.runtime.clock())])
        if self._waiting_grant:
            troubles.append("The programme has a successor. This node moves once its requests end.")
        return troubles

    def _can_move(self) -> bool:
        """Whether the node can leave its programme for a successor without harm."""
        return True

    def _inherit(self, former: State) -> None:
        """Take what is still of use from the database of the programme before."""
        log.info(
            "moved to a successor", extra=facts(programme=self.node.programme.roster.programme)
        )

    def _identities(self, grant: Grant) -> list[Identity]:
        identities = read_identities(self.config.keys)
        if not any(each.link_key == grant.link_key for each in identities):
            raise InputError(f"{self.config.keys}: these are not the keys of {grant.name}")
        return identities

    def _roster_topic(self) -> str:
        return self.node.programme.topics.roster

    def _take_grant(self, grant: Grant) -> None:
        """Hand the node the documents that came in a grant, as if from the broker."""
        self.runtime.receive_post(grant.post_topic)
        if grant.programme().roster.version > self.node.programme.roster.version:
            self.node.receive(self.runtime.clock(), self._roster_topic(), grant.roster)

    async def _start(self) -> None:
        """Do what must precede the node's first step."""

    # The process.

    async def _serve(self) -> bool:
        stop = asyncio.Event()
        for each in (signal.SIGTERM, signal.SIGINT):
            # Windows has no such handlers; there the runner cancels us on Ctrl-C.
            with contextlib.suppress(NotImplementedError):
                asyncio.get_running_loop().add_signal_handler(each, stop.set)
        with self._monitoring():
            await run_together(self._work(), stop.wait(), race=True)
        return stop.is_set()

    def _monitoring(self) -> contextlib.AbstractContextManager[None]:
        if self.config.monitor is None:
            return contextlib.nullcontext()
        from hushgrid.deploy.monitor.server import monitoring

        return monitoring(self.config.monitor, self.snapshot)

    async def _work(self) -> None:
        codebook, now_ms = self.node.programme.codebook, self.runtime.clock()
        wait_s = (codebook.cutoff_ms(codebook.open_slot(now_ms)) - now_ms) // 1000
        log.info("started", extra=facts(role=self.role, next_round_in_s=wait_s))
        await self._start()
        chores = run_together(self.runtime.run(), self._tidy(), *self._chores())
        await run_together(chores, self._watch(), race=True)

    def _endpoints(self) -> tuple[Endpoint, Endpoint | None]:
        local = self.config.neighbourhood
        return self.config.broker.endpoint(), local.endpoint() if local else None

    def _current_stamps(self) -> tuple[list[files.Stamp], list[files.Stamp]]:
        """Of the files that say who the node is, and of those that admit it to its brokers."""
        config = self.config
        own = [files.stamp(config.keys), files.stamp(config.membership)]
        return own, [files.stamp(path) for path in config.login_files]

    async def _watch(self) -> None:
        """Follow the files and the post. It returns when the node must be built anew."""
        known: list[str] = []
        while not self._is_outdated and self.node.programme.codebook == self._built_for:
            await asyncio.sleep(WATCH_S)
            try:
                self._install_post()
                before, self._stamps = self._stamps, self._current_stamps()
                if before[1] != self._stamps[1]:
                    self.runtime.reconnect(*self._endpoints())
                if before[0] != self._stamps[0]:
                    self._reload_keys()
            except InputError as error:
                log.error("carrying on as before: %s", error)
            troubles = self._troubles()
            for each in troubles:
                if each not in known:
                    log.warning(each, extra=facts(clock_error_ms=self._clock_error_ms() or None))
            known = troubles
            databases.note_warnings(self.node.state, connection_troubles(self.runtime), troubles)

    def _install_post(self) -> None:
        packet, self.runtime.post = self.runtime.post, None
        if packet:
            self._waiting_grant = post.newer_grant(packet, self.grant) or self._waiting_grant
        grant = self._waiting_grant
        if grant and (grant.post_topic == self.grant.post_topic or self._can_move()):
            self._waiting_grant = None
            applicant.install(grant, self.config.keys, self.config.membership)
            log.info("grant installed", extra=facts(version=grant.version))

    def _reload_keys(self) -> None:
        grant = files.read_record(self.config.membership, Membership).grant
        if (grant.name, grant.collector) != (self.grant.name, self.grant.collector):
            raise InputError(f"{self.config.membership}: restart the node to take its new place")
        if grant.replaces(self.grant):
            self._is_outdated = True
            return
        self.node.set_identities(self._identities(grant))
        self._take_grant(grant)
        self.grant = grant
        self.runtime.poke()
        log.info("keys reloaded", extra=facts(held=len(self.node.identities)))

    async def _tidy(self) -> None:
        told: Counter[str] = Counter()
        while True:
            await asyncio.sleep(TIDY_S)
            self._store.scrub()
            # A line for each dropped packet would let anyone fill the log.
            if new := self.node.rejects - told:
                log.info("packets dropped", extra=facts(**new))
                told += new
