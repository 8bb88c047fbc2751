"""The lists of everything that each party saw."""

from collections.abc import Iterator

from hushgrid.audit.findings import Audit
from hushgrid.pages import Block, Details, Heading, Table, Text


def inventories(audit: Audit) -> Iterator[Block]:
    yield Heading("Everything that each one saw")
    yield Text(
        "These lists come from the recorded bytes and that party's keys, not from the "
        "specification, so a field that should not be there would show."
    )
    for party in audit.parties.values():
        entries = party.inventory.entries
        yield Heading(party.title, 3)
        yield Table(
            ["Message", "How many", "Size (bytes)", "Time before the next slot (s)"],
            [
                [kind, f"{entry.count:,}", entry.size_bytes, entry.before_slot_s]
                for kind, entry in entries.items()
            ],
        )
        lines = [
            f"{kind}\n" + "".join(f"  {name}: {value}\n" for name, value in entry.fields.items())
            for kind, entry in entries.items()
        ]
        yield Details("Every field that it can read, with an example", "".join(lines))
