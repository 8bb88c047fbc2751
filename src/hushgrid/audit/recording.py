"""A run's views, read and checked against each other."""

import json
from collections import Counter
from pathlib import Path

from hushgrid.audit.neighbourhood import CollectorSight
from hushgrid.audit.sight import Notices, Sight, WireSight
from hushgrid.errors import InputError
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AGGREGATOR, Enrolment
from hushgrid.testbed.adversaries import ADVERSARIES
from hushgrid.testbed.adversaries.base import PLOT_FILE, Plot
from hushgrid.testbed.views import BROKER, SUFFIX, View


class Recording:
    """Raises InputError if the folder is not one whole run's."""

    def __init__(self, folder: Path) -> None:
        self._views = folder / "views"
        if not self._views.is_dir():
            raise InputError(f"{folder}: no views/ here; give a folder made by `hushgrid run`")
        view = View.open(self._views / f"{BROKER}{SUFFIX}")
        if view.party != BROKER:
            raise InputError(f"{view.path}: this is the view of {view.party!r:.40}")
        self.programme = view.programme
        self.codebook = self.programme.codebook
        try:
            self.layout = self.programme.layout
        except ProtocolError as error:
            raise InputError(f"{view.path}: {error.detail}") from None
        self.plot = Plot.read(self._views)
        self.dishonest = self._dishonest()
        """The members that were free to break the rules."""
        self.identities: dict[str, Identity] = {}
        views = {name: self._open(name) for name in self.programme.roster.cards}
        notices = Notices(self.programme)
        self.wire = WireSight(view, notices)
        self.wire.read()
        self._check_length(folder / "summary.json")
        enrolled = self._enrolment()
        self.link_keys = {home: key for keys in enrolled.values() for home, key in keys.items()}
        self.collector_of = {home: name for name, keys in enrolled.items() for home in keys}
        self.homes = Counter(self.collector_of.values())
        """How many homes each collector has."""
        self.aggregator = Sight(views[AGGREGATOR], notices)
        self.collectors = {
            name: CollectorSight(views[name], notices, self.identities[name], keys)
            for name, keys in enrolled.items()
        }
        for sight in (self.aggregator, *self.collectors.values()):
            sight.read()
            if not sight.fingerprints <= self.wire.fingerprints:
                raise InputError(
                    f"{sight.view.path} holds messages that {view.path} lacks: "
                    "one of them is damaged or cut off"
                )
        self._check_answered()
        slots = {slot for slot, _ in self.wire.attempts} | self.wire.slots_of("dispatch")
        self.slots = sorted(slots)

    def _dishonest(self) -> set[str]:
        plot = self.plot
        if plot is None:
            return set()
        if (
            plot.name not in ADVERSARIES
            or set(plot.collectors) - self.programme.roster.numbers.keys()
        ):
            raise InputError(f"{self._views / PLOT_FILE}: not an adversary of this run")
        return {*plot.collectors, *[AGGREGATOR] * ADVERSARIES[plot.name].with_aggregator}

    def _open(self, name: str) -> View:
        view = View.open(self._views / f"{name}{SUFFIX}")
        if view.programme.packet != self.programme.packet or view.party != name:
            raise InputError(f"{view.path}: this view is of another run or party")
        if not view.identity or view.identity.sign_key != self.programme.roster.sign_keys[name]:
            raise InputError(f"{view.path}: its keys are not those of the roster")
        self.identities[name] = view.identity
        return view

    def _enrolment(self) -> dict[str, dict[str, bytes]]:
        lists = [
            Enrolment.from_wire(notice.fields)
            for _, notice in self.wire.notices
            if notice.kind == Enrolment.TYPE
        ]
        found = {each.collector: each.homes for each in lists}
        names = [card.name for card in self.programme.roster.collectors]
        if not found.keys() >= set(names):
            raise InputError(f"{self.wire.view.path}: cut off before the enrolment lists")
        return {name: {home.name: home.link_keys[0] for home in found[name]} for name in names}

    def _check_length(self, summary: Path) -> None:
        if not summary.exists():
            return
        try:
            run = json.loads(summary.read_bytes())
            published = sum(each["packets"] for each in run["traffic"].values())
            adversary = run["scenario"].get("adversary")
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{summary}: not a summary written by `hushgrid run`") from None
        if adversary != (self.plot and self.plot.name):
            raise InputError(f"{self._views / PLOT_FILE}: missing, or of another run")
        if published != self.wire.count:
            raise InputError(
                f"{self.wire.view.path} has {self.wire.count:,} messages and {summary} counts "
                f"{published:,}: it is cut off, or they are of different runs"
            )

    def _check_answered(self) -> None:
        """A view cut between two records lacks messages that its party is seen to answer."""
        counted = {
            notice.fields.get("slot")
            for _, notice in self.wire.notices
            if notice.kind == "opened" or notice.fields.get("ids")
        }
        short = [] if counted <= {slot for slot, _ in self.aggregator.attempts} else [AGGREGATOR]
        for name, sight in self.collectors.items():
            relayed = self.wire.slots_of("dispatch", f"n/{name}/dispatch")
            if not relayed <= sight.slots_of("dispatch"):
                short.append(name)
        if short:
            raise InputError(f"{self._views / short[0]}{SUFFIX}: the file is cut off")
