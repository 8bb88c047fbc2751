"""The requirements on a home, from a copy of their texts: an installed package has no spec/."""

import json
from functools import cache
from pathlib import Path

COPY = Path(__file__).with_name("requirements.json")

UNOBSERVABLE = {
    "KEY-1": "No test can tell a secure generator from a good imitation. The cases catch only "
    "values that repeat or count.",
}
"""Requirements that the suite cannot see in full, and why."""


@cache
def requirement_texts() -> dict[str, str]:
    texts: dict[str, str] = json.loads(COPY.read_text(encoding="utf-8"))
    return texts
