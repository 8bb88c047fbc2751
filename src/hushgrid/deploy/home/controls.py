"""One appliance as its owner works it: switches and a deadline, on top of a request."""

import datetime as dt
import json
import math
import re
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hushgrid.deploy.config import ApplianceConfig
from hushgrid.deploy.home.interface import Appliance
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.hems.limit import watts

MAX_AHEAD_S = 366 * 86_400

_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d))?")


def parse_object(text: str) -> dict[str, Any]:
    """Raises ValueError unless `text` is a JSON object."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise ValueError("the payload is not one that this topic takes")
    return value


def named_zone(name: str | None) -> dt.tzinfo | None:
    """None is the machine's. Raises ValueError."""
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("timezone must be an IANA name, such as Europe/Oslo") from None


def deadline_s(text: str, now_s: float, zone: dt.tzinfo | None) -> int:
    """Read the next `HH:MM`, or an ISO 8601 date and time. Raises ValueError."""
    try:
        if clock := _TIME_OF_DAY.fullmatch(text):
            hour, minute, second = (int(each or 0) for each in clock.groups())
            today = dt.datetime.fromtimestamp(now_s, zone).date()
            when = dt.datetime.combine(today, dt.time(hour, minute, second), zone)
            if when.timestamp() <= now_s:
                when += dt.timedelta(days=1)
        else:
            when = dt.datetime.fromisoformat(text)
        return int(when.replace(tzinfo=when.tzinfo or zone).timestamp())
    except (ValueError, OverflowError, OSError):
        raise ValueError("deadline must be HH:MM or an ISO 8601 date and time") from None


class _Kept(NamedTuple):
    """What a restart must not lose. It is stored with the node's state."""

    deadline: str
    given: str = "{}"
    due_s: int | None = None
    started: bool = False
    usual: str | None = None
    """The last time of day that was set, which applies again once a one-off deadline is over."""
    meter_wh: int | None = None
    delivered_wh: int = 0
    """What the meter has moved by since the request was opened."""
    dismissed: bool = False
    """Whether the request was ended by its owner, or because the appliance was full."""


class Controls:
    """Commands raise ValueError and then change nothing. Sending one twice is harmless."""

    def __init__(
        self, appliance: Appliance, config: ApplianceConfig, node: Hems, zone: dt.tzinfo | None
    ) -> None:
        if config.category not in node.programme.categories:
            raise ValueError(f"category must be one of {', '.join(node.programme.categories)}")
        deadline_s(config.deadline, time.time(), zone)
        self._appliance, self._config, self._zone = appliance, config, zone
        self._rows, self._key = node.state.fields, f"controls/{appliance.name}"
        category = self._category = node.programme.categories[config.category]
        self._reading_fields = {*category.reading_fields, "on", "stored_wh"}
        self.feedback_fields = category.feedback_fields or ("on",)
        self._sensed: dict[str, Any] = {}
        if config.least_kw is not None:
            watts("least_kw", config.least_kw)

    def start(self) -> None:
        """Call it once the home runs."""
        if self._config.least_kw is not None:
            self._appliance.allow_dimming(self._config.least_kw)

    @property
    def _kept(self) -> _Kept:
        return _Kept(**self._rows.get(self._key, {"deadline": self._config.deadline}))

    @_kept.setter
    def _kept(self, kept: _Kept) -> None:
        self._rows[self._key] = kept._asdict()

    @property
    def due_s(self) -> int | None:
        """The deadline of the latest request."""
        return self._kept.due_s

    @property
    def delivered_wh(self) -> int:
        return self._kept.delivered_wh

    @property
    def lacking_wh(self) -> int:
        """What the latest request asked for, less what the readings show."""
        work = self._category.work(
            self._config.request | json.loads(self._kept.given) | {"deadline_s": 0}
        )
        return max(math.floor(work.energy_ws / 3600) - self.delivered_wh, 0) if work else 0

    @property
    def meter_wh(self) -> int | None:
        return self._kept.meter_wh

    @property
    def dismissed(self) -> bool:
        return self._kept.dismissed

    @property
    def _deadline(self) -> str:
        """The deadline for the next request."""
        kept, now_s = self._kept, time.time()
        if deadline_s(kept.deadline, now_s, self._zone) > now_s:
            return kept.deadline
        fallbacks = (kept.usual or "", self._config.deadline, ApplianceConfig.deadline)
        return next(each for each in fallbacks if _TIME_OF_DAY.fullmatch(each))

    def state(self) -> dict[str, Any]:
        status = self._appliance.status
        if status.power_kw and not self._kept.started:
            self._kept = self._kept._replace(started=True)
        due_s = self._kept.due_s if status.active else None
        state = "running" if status.power_kw else "waiting" if status.active else "idle"
        flags = {
            "request": status.active,
            "override": status.overridden,
            "run": status.power_kw > 0,
            "on": self._sensed.get("on"),
        }
        return {name: "ON" if flag else "OFF" for name, flag in flags.items()} | {
            "state": state,
            "deadline": self._deadline,
            "due": dt.datetime.fromtimestamp(due_s, dt.UTC).isoformat() if due_s else None,
            "power_kw": round(status.power_kw, 3),
            "shortfall_kwh": round(status.shortfall_kwh, 3),
            "delivered_kwh": self.delivered_wh / 1000,
            "stored_kwh": self._sensed["stored_wh"] / 1000 if "stored_wh" in self._sensed else None,
        }

    def set_request(self, payload: str) -> None:
        if payload == "OFF":
            self._kept = self._kept._replace(dismissed=True)
            self._appliance.cancel()
            return
        given = {} if payload == "ON" else parse_object(payload)
        repeated = not given or json.dumps(given) == self._kept.given
        if not (self._appliance.status.active and repeated):
            self._open(given, self._deadline)

    def set_deadline(self, payload: str) -> None:
        """A job that has begun keeps its deadline: asking anew would run it twice."""
        self._check_due(deadline_s(payload, time.time(), self._zone))
        status, kept = self._appliance.status, self._kept
        waiting = status.active and not (status.overridden or status.power_kw or kept.started)
        if waiting and payload != kept.deadline:
            given = json.loads(kept.given)
            given.pop("deadline_s", None)
            self._open(given, payload)
        usual = next(filter(_TIME_OF_DAY.fullmatch, (payload, kept.deadline)), kept.usual)
        self._kept = self._kept._replace(deadline=payload, usual=usual)

    def set_override(self, payload: str) -> None:
        if payload != "ON":
            raise ValueError("an override takes ON, and lasts until its request ends")
        self._appliance.override()

    def set_sensors(self, payload: str) -> None:
        readings = parse_object(payload)
        if not readings or not all(type(n) is int and abs(n) < 2**53 for n in readings.values()):
            raise ValueError("readings must be whole numbers")
        self.sense(readings)

    def sense(self, readings: dict[str, int], *, counts: bool = True) -> None:
        """Pass on readings, among which may be `meter_wh`: a register that counts up for ever.

        Unless it `counts`, or if it has fallen, the register is only taken as a new beginning.
        """
        readings, kept = dict(readings), self._kept
        if (meter_wh := readings.pop("meter_wh", None)) is not None:
            moved_wh = 0 if kept.meter_wh is None else max(meter_wh - kept.meter_wh, 0)
            readings["delivered_wh"] = kept.delivered_wh + moved_wh * counts
            kept = kept._replace(meter_wh=meter_wh)
        kept = kept._replace(
            delivered_wh=readings.get("delivered_wh", kept.delivered_wh),
            dismissed=kept.dismissed or readings.get("full") == 1,
        )
        self._keep_with(kept, partial(self._appliance.sense, readings))
        self._sensed |= {k: readings[k] for k in self._reading_fields if k in readings}

    def _open(self, given: dict[str, Any], deadline: str) -> None:
        # A request starts from the latest readings.
        fields = self._config.request | self._sensed | given
        if "deadline_s" not in fields:
            fields["deadline_s"] = deadline_s(deadline, time.time(), self._zone)
        self._check_due(fields["deadline_s"])
        before = self._kept
        kept = _Kept(before.deadline, json.dumps(given), fields["deadline_s"])
        kept = kept._replace(usual=before.usual, meter_wh=before.meter_wh)
        self._keep_with(kept, partial(self._appliance.request, self._config.category, fields))

    def _keep_with(self, kept: _Kept, call: Callable[[], None]) -> None:
        """Note `kept` first, so that it is stored in one transaction with what the call does."""
        before, self._kept = self._kept, kept
        try:
            call()
        except ValueError:
            self._kept = before
            raise

    @staticmethod
    def _check_due(due_s: object) -> None:
        if type(due_s) is not int or not 0 < due_s - time.time() < MAX_AHEAD_S:
            raise ValueError("the deadline must lie ahead, by less than a year")
