"""Keeping a collector's guard supplied with the last good limit."""

import logging
from pathlib import Path

from hushgrid.deploy import files
from hushgrid.deploy.monitor.logs import facts
from hushgrid.deploy.monitor.readings import Reading
from hushgrid.deploy.transformer import GuardConfig, Limits
from hushgrid.errors import InputError
from hushgrid.nodes.collector import Collector
from hushgrid.protocol.codebook import DAY_S

AHEAD_DAYS = 4
MOST_SLOTS = 4096

log = logging.getLogger("hushgrid.guard")


class LimitWatch:
    """Call `refresh` now and then, and store the collector's state when it returns True.

    Raises:
        InputError: the configuration's own limit is unusable, or the programme has no guard.
    """

    def __init__(
        self, node: Collector, config: GuardConfig | None, config_file: Path, now_s: float
    ) -> None:
        self._node, self._config = node, config
        self._limits: Limits | None = None
        self._refusal: str | None = None
        self._refused = self._renewal_slot = 0
        if config is None:
            if node.guard:
                node.guard.set_transformer(None)
            return
        if node.guard is None:
            raise InputError(
                f"{config_file}: [guard] needs a programme with one; see --guard of init and amend"
            )
        if config.limit_kw is not None:
            try:
                config.check(now_s)
            except ValueError as error:
                raise InputError(f"{config_file}: guard: {error}") from None
            # What an earlier run stored may come from the file, and then it is the last good limit.
            if not (config.file and node.guard.has_transformer):
                self._limits = config
        if config.file:
            self._seen = self._read = files.stamp(config.file)
            self._read_file(config, config.file, now_s)
        self.refresh(now_s)

    def refresh(self, now_s: float) -> bool:
        """Returns whether the guard was given anything."""
        if self._config and (path := self._config.file):
            # A file that is still being written may hold half a number.
            before, self._seen = self._seen, files.stamp(path)
            if self._read != self._seen == before:
                self._read = self._seen
                self._read_file(self._config, path, now_s)
        codebook = self._node.programme.codebook
        slot = codebook.round_slot(int(now_s * 1000))
        if self._node.guard is None or self._limits is None or slot < self._renewal_slot:
            return False
        slots = min(AHEAD_DAYS * DAY_S // codebook.slot_s, MOST_SLOTS)
        self._renewal_slot = slot + slots // 8
        try:
            self._node.guard.set_transformer(self._limits.transformer(slot, slots, codebook.slot_s))
        except ValueError as error:
            self._refuse(str(error))
        return True

    def _read_file(self, config: GuardConfig, path: Path, now_s: float) -> None:
        try:
            limits = files.read_record(path, Limits, "TOML").over(config)
            limits.check(now_s)
        except InputError as error:
            self._refuse(str(error))
        except (ValueError, OverflowError) as error:
            self._refuse(f"{path}: {error}")
        else:
            self._limits, self._refusal, self._renewal_slot = limits, None, 0
            found = facts(limit_kw=limits.limit_kw, reductions=len(limits.reductions))
            log.info("limit file read", extra=found)

    def _refuse(self, reason: str) -> None:
        self._refusal = reason
        self._refused += 1

    def troubles(self) -> list[str]:
        """Return what an operator should know, in sentences that stay the same while it lasts."""
        guard = self._node.guard
        if guard is None:
            return []
        found = []
        if self._refusal:
            holds = "The last good limit stays." if guard.has_transformer else "There is no limit."
            found.append(f"A limit was not taken: {self._refusal}. {holds}")
        if guard.status and guard.status.overload_ahead_kw:
            found.append("The transformer will be overloaded by load that cannot wait.")
        return found

    def readings(self) -> list[Reading]:
        guard = self._node.guard
        if guard is None:
            return []
        limit_kw, base_kw, booked_kw, ahead_kw = guard.status or (None,) * 4
        return [
            Reading("limit_kw", "Transformer's limit (kW)", limit_kw),
            Reading("base_kw", "Base load forecast (kW)", base_kw),
            Reading("booked_kw", "Load booked (kW)", booked_kw),
            Reading("overload_ahead_kw", "Most overload foreseen (kW)", ahead_kw),
            Reading("overload_kwh_total", "Overload booked (kWh)", guard.overload_kwh),
            Reading("limits_refused_total", "Limits not taken", self._refused),
        ]
