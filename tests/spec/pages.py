"""Reads the requirements out of spec/."""

import re
from typing import NamedTuple

from tests.support import ROOT

SPEC = ROOT / "spec"
_REQUIREMENT = re.compile(r"^- \*\*([A-Z]+-\d+)\*\* \(([a-z, ]+)\) (.+(?:\n  .+)*)", re.MULTILINE)


class Requirement(NamedTuple):
    id: str
    roles: list[str]
    text: str


def requirements():
    return [
        Requirement(
            name, roles.split(", "), re.sub(r"\[(.+?)\]\(.+?\)", r"\1", " ".join(text.split()))
        )
        for page in sorted(SPEC.rglob("*.md"))
        for name, roles, text in _REQUIREMENT.findall(page.read_text(encoding="utf-8"))
    ]


def home_texts():
    return {each.id: each.text for each in requirements() if {"home", "all"} & set(each.roles)}
