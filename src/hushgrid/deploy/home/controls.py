"""One appliance as Home Assistant works it: switches and a deadline, on top of a request."""

import datetime as dt
import json
import re
import time
from typing import Any, NamedTuple

from hushgrid.deploy.config import ApplianceConfig
from hushgrid.deploy.home.interface import Appliance
from hushgrid.nodes.hems import Hems

MAX_AHEAD_S = 366 * 86_400


def parse_object(text: str) -> dict[str, Any]:
    """Raises ValueError unless `text` is a JSON object."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise ValueError("the payload is not one that this topic takes")
    return value


def deadline_s(text: str, now_s: float, zone: dt.tzinfo | None) -> int:
    """Read the next `HH:MM`, or an ISO 8601 date and time. Raises ValueError."""
    try:
        if clock := re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", text):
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
        self._reading_fields = node.programme.categories[config.category].reading_fields
        self._sensed: dict[str, Any] = {}

    @property
    def _kept(self) -> _Kept:
        return _Kept(**self._rows.get(self._key, {"deadline": self._config.deadline}))

    @_kept.setter
    def _kept(self, kept: _Kept) -> None:
        self._rows[self._key] = kept._asdict()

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
        }
        return {name: "ON" if flag else "OFF" for name, flag in flags.items()} | {
            "state": state,
            "deadline": self._kept.deadline,
            "due": dt.datetime.fromtimestamp(due_s, dt.UTC).isoformat() if due_s else None,
            "power_kw": round(status.power_kw, 3),
            "shortfall_kwh": round(status.shortfall_kwh, 3),
        }

    def set_request(self, payload: str) -> None:
        if payload == "OFF":
            self._appliance.cancel()
            return
        given = {} if payload == "ON" else parse_object(payload)
        repeated = not given or json.dumps(given) == self._kept.given
        if not (self._appliance.status.active and repeated):
            self._open(given, self._kept.deadline)

    def set_deadline(self, payload: str) -> None:
        """A job that has begun keeps its deadline: asking anew would run it twice."""
        self._check_due(deadline_s(payload, time.time(), self._zone))
        status, kept = self._appliance.status, self._kept
        waiting = status.active and not (status.overridden or status.power_kw or kept.started)
        if waiting and payload != kept.deadline:
            given = json.loads(kept.given)
            given.pop("deadline_s", None)
            self._open(given, payload)
        self._kept = self._kept._replace(deadline=payload)

    def set_override(self, payload: str) -> None:
        if payload != "ON":
            raise ValueError("an override takes ON, and lasts until its request ends")
        self._appliance.override()

    def set_sensors(self, payload: str) -> None:
        readings = parse_object(payload)
        if not readings or not all(type(n) is int and abs(n) < 2**53 for n in readings.values()):
            raise ValueError("readings must be whole numbers")
        self._appliance.sense(readings)
        # The next request starts from the latest readings.
        self._sensed |= {k: readings[k] for k in self._reading_fields if k in readings}

    def _open(self, given: dict[str, Any], deadline: str) -> None:
        fields = self._config.request | self._sensed | given
        if "deadline_s" not in fields:
            fields["deadline_s"] = deadline_s(deadline, time.time(), self._zone)
        self._check_due(fields["deadline_s"])
        before = self._kept
        # Noted first, so that it is stored in one transaction with the request.
        self._kept = _Kept(before.deadline, json.dumps(given), fields["deadline_s"])
        try:
            self._appliance.request(self._config.category, fields)
        except ValueError:
            self._kept = before
            raise

    @staticmethod
    def _check_due(due_s: object) -> None:
        if type(due_s) is not int or not 0 < due_s - time.time() < MAX_AHEAD_S:
            raise ValueError("the deadline must lie ahead, by less than a year")
