"""The requirements on a home, from a copy of their texts: an installed package has no spec/."""

import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path

COPY = Path(__file__).with_name("requirements.json")

UNOBSERVABLE = {
    "KEY-1": "No test can tell a secure generator from a good imitation. The cases catch only "
    "values that repeat or count.",
    "ENR-2": "The suite's broker has no TLS.",
    "ENR-3": "The suite's broker has no TLS.",
}
"""Requirements that the suite cannot see in full, and why."""

_TOPICS = {
    "ENC": "encoding",
    "PKT": "signatures and sealing",
    "MQTT": "use of the broker",
    "KEY": "random values",
    "ROS": "rosters",
    "TIME": "the clock",
    "CLK": "a clock that goes back",
    "EVT": "events",
    "LINK": "acknowledgements and resending",
    "DSP": "which dispatches it believes",
    "COIN": "coins",
    "SAFE": "deadlines, comfort and overrides",
    "HIDE": "what the broker sees",
    "BOOT": "power cuts",
    "FIT": "size limits",
    "GRD": "bookings",
    "COV": "meter reports",
    "ENR": "TLS, which the suite does not use",
    "MV": "meter reports",
    "DEF": "deferrable",
    "INT": "interruptible",
    "BAT": "battery",
    "AUT": "automaton",
    "THM": "thermostat",
    "BIN": "thermostat_bins",
}


def by_topic(names: Iterable[str]) -> dict[str, list[str]]:
    topics: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda each: int(each.partition("-")[2])):
        topics.setdefault(_TOPICS.get(name.partition("-")[0], "other"), []).append(name)
    return {topic: topics[topic] for topic in (*_TOPICS.values(), "other") if topic in topics}


@cache
def requirement_texts() -> dict[str, str]:
    texts: dict[str, str] = json.loads(COPY.read_text(encoding="utf-8"))
    return texts
