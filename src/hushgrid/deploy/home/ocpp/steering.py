"""Making a connected charger do what the home says, whatever its quirks."""

import logging
import math
import time
from collections.abc import Callable
from itertools import product

from ocpp.v16 import call

from hushgrid.deploy.home.interface import Home
from hushgrid.deploy.home.ocpp.profiles import PURPOSES, Form, Order, profile
from hushgrid.deploy.home.ocpp.session import CONNECTOR, REGISTER, Session
from hushgrid.deploy.monitor.logs import facts

PAUSES_A = (0, 0, 1)
"""Tried in turn while the car draws on: twice 0, in case the profile was lost, then a trickle,
below which a charger must also suspend."""
IDLE_LEASE_S = 3600
MOST_UNANSWERED = 3
TAG = "hushgrid"

log = logging.getLogger("hushgrid.ocpp")


class Steering:
    """`unattended_w` gives the power at which the charger may go on if the home dies."""

    def __init__(self, session: Session, home: Home, unattended_w: Callable[[], float]) -> None:
        self._session, self._charger, self._home = session, session.charger, home
        self._unattended_w = unattended_w

        def paced(least_s: float, most_s: float) -> float:
            """Real programmes get `most_s`. Trials with short slots get less."""
            return min(max(home.slot_s / 2, least_s), most_s)

        self._lease_s, self._settling_s = paced(6, 450), paced(2, 30)
        self._full_s, self._retry_s = paced(3, 300), paced(3, 30)
        self._sample_s = round(paced(1, 60))
        self._forms: list[Form] = []
        self._periods = 2
        self._chores: list[object] = []
        self._known = (-1, self._charger.transaction)
        self._sent: Order | None = None
        self._sent_ahead_s = 0.0
        self._changed_s = self._commanded_s = self._refused_s = -math.inf
        self._pause = 0
        """An index into `PAUSES_A`; past its end, the charger cannot be paused."""

    async def run(self) -> None:
        """Steer until the charger stops answering. Raises ConnectionClosed."""
        # A charger that has just started speaks first.
        await self._home.changed()
        while self._session.unanswered < MOST_UNANSWERED:
            try:
                await self._step()
            except TimeoutError:
                self._sent = None
            if not self._chores:
                await self._home.changed()

    async def _step(self) -> None:
        session, charger = self._session, self._charger
        if session.boots != self._known[0]:
            await self._introduce()
        if (session.boots, charger.transaction) != self._known:
            self._known, self._sent = (session.boots, charger.transaction), None
            self._refused_s = -math.inf
        if not charger.plugged_in:
            self._pause, charger.pausable = 0, True
        self._watch()
        order = self._order()
        if self._is_due(order):
            await self._send(order)
        await self._start_or_stop()
        if self._chores:
            await session.ask(self._chores.pop(0))

    async def _introduce(self) -> None:
        """Ask what it supports. Chargers can be wrong about that, so no form is ruled out."""
        keys = ["ChargingScheduleAllowedChargingRateUnit", "ChargingScheduleMaxPeriods"]
        self._forms = [Form(*each) for each in product(PURPOSES, "AW")]
        self._chores = [
            call.ChangeConfiguration("MeterValuesSampledData", REGISTER),
            call.ChangeConfiguration("MeterValueSampleInterval", str(self._sample_s)),
            call.TriggerMessage("StatusNotification", CONNECTOR),
            call.TriggerMessage("MeterValues", CONNECTOR),
        ]
        # If it never answers this, the next step goes on without.
        self._known, self._sent = (self._session.boots, self._known[1]), None
        answer = await self._session.ask(call.GetConfiguration(keys))
        listed = (answer and answer.configuration_key) or []
        units, periods = ({e["key"]: e.get("value", "") for e in listed}.get(k, "") for k in keys)
        if "Power" in units or units == "W":
            self._forms = [Form(*each) for each in product(PURPOSES, "WA")]
        self._periods = 1 if periods == "1" else 2

    def _watch(self) -> None:
        """Hold what the charger shows against what it was told."""
        session, charger, sent = self._session, self._charger, self._sent
        if sent is None or not charger.plugged_in:
            return
        now_s = time.time()
        if sent.now_w < charger.least_w:
            settled = [
                each for each in session.readings if each[0] > self._changed_s + self._settling_s
            ]
            if len(settled) == 2 and now_s < sent.until_s:
                (first_s, first_wh), (last_s, last_wh) = settled
                if 3600 * (last_wh - first_wh) > max(
                    charger.least_w / 2 * (last_s - first_s), 3600
                ):
                    self._pause, self._sent = self._pause + 1, None
            return
        waited_s = now_s - max(session.status_s, self._changed_s)
        if session.status == "SuspendedEV" and waited_s > self._full_s:
            # A car that has taken nothing may be asleep, or on a timer of its own.
            if charger.controls.delivered_wh:
                charger.fill()
        elif session.status == "SuspendedEVSE" and waited_s > self._settling_s:
            self._sent = None

    def _order(self) -> Order:
        charger, now_s = self._charger, time.time()
        status, later_w = charger.appliance.status, self._unattended_w()
        power_w = 1000 * status.power_kw
        if not charger.plugged_in:
            return Order(later_w, later_w) if later_w else Order(charger.least_w, charger.least_w)
        if power_w > 0:
            power_w = max(power_w, charger.least_w)
            lasting = power_w == later_w
            return Order(power_w, later_w, math.inf if lasting else now_s + 2 * self._lease_s)
        if self._pause >= len(PAUSES_A):
            charger.pausable = False
            if status.active and not status.overridden:
                charger.appliance.override()  # The programme must not count on a pause.
            return Order(charger.least_w, charger.least_w)
        pause_w = PAUSES_A[self._pause] * charger.config.voltage_v * charger.phases
        until_s = charger.latest_start_s(later_w) if status.active else now_s + IDLE_LEASE_S
        return Order(pause_w, later_w, max(until_s, now_s + self._lease_s))

    def _is_due(self, order: Order) -> bool:
        now_s, sent = time.time(), self._sent
        if now_s < self._refused_s + self._retry_s:
            return False
        if sent is None or order[:2] != sent[:2]:
            return True
        moved = abs(self._session.clock_ahead_s - self._sent_ahead_s) > self._lease_s / 2
        if sent.until_s == math.inf:
            return moved
        running_out = sent.until_s < min(now_s + self._lease_s / 2, order.until_s)
        return moved or running_out or order.until_s < sent.until_s - self._lease_s

    async def _send(self, order: Order) -> None:
        """Try each form until one is taken. That one is tried first the next time."""
        session, charger = self._session, self._charger
        forms = [
            e for e in self._forms if e.purpose != "TxProfile" or charger.transaction is not None
        ]
        if charger.transaction is None:
            # It may yet take a transaction's profile, which is safer than the last resort.
            forms = [
                each for each in forms if each.purpose in (PURPOSES[0], self._forms[0].purpose)
            ]
        for form in forms:
            ahead_s = session.clock_ahead_s
            fields = profile(charger, order, form, time.time(), ahead_s, self._periods)
            connector = CONNECTOR if form.purpose == "TxProfile" else 0
            answer = await session.ask(call.SetChargingProfile(connector, fields))
            if answer and answer.status == "Accepted":
                self._forms.insert(0, self._forms.pop(self._forms.index(form)))
                if self._sent is None or self._sent.now_w != order.now_w:
                    self._changed_s = time.time()
                    log.info("profile set", extra=facts(charger=charger.name, power_w=order.now_w))
                self._sent, self._sent_ahead_s = order, ahead_s
                return
        self._sent = None
        if order.now_w < charger.least_w and charger.transaction is not None:
            self._pause += 1
        else:
            self._refused_s = time.time()

    @property
    def _is_crowded_out(self) -> bool:
        """Whether the limit leaves it no room."""
        charger = self._charger
        told = charger.appliance.status.power_kw > 0
        return not told and 1000 * self._home.spare_kw < charger.least_w

    async def _start_or_stop(self) -> None:
        """Start a car that waits for a card, and stop one only if the home's limit needs it.

        A stop does not expire, and not every charger starts again after one.
        """
        session, charger, now_s = self._session, self._charger, time.time()
        if now_s < self._commanded_s + self._retry_s:
            return
        told = charger.appliance.status.power_kw > 0
        if charger.transaction is None:
            waiting = session.status == "Preparing" and now_s > session.status_s + 2
            if (told if charger.plugged_in else waiting) and not session.ended_by_owner:
                self._commanded_s = now_s
                await session.ask(call.RemoteStartTransaction(TAG, CONNECTOR))
        elif self._pause >= len(PAUSES_A) and self._is_crowded_out:
            self._commanded_s, session.stopping = now_s, True
            await session.ask(call.RemoteStopTransaction(charger.transaction))
