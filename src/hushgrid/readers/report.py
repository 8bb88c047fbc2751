"""How a file was understood."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

from hushgrid.errors import InputError

_LINES_KEPT = 5


@dataclass
class Skipped:
    """Rows left out for one reason: how many, the first few lines, and a cell at fault."""

    count: int = 0
    lines: list[int] = field(default_factory=list)
    example: str = ""


@dataclass
class Report:
    """What a reader found, assumed and left out.

    Attributes:
        path: The file, as the caller named it.
        kind: What it was read as.
        format: Its container, encoding and separator, in words.
        columns: The column used for each meaning.
        rows: Rows used. Where a row holds several days or hours, each reading counts as one.
        reasons: The rows left out, by reason.
        notes: Assumptions and repairs, a sentence each.
        worded: Puts the options that a message names as the user can give them.
    """

    path: str
    kind: str = ""
    format: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    rows: int = 0
    reasons: dict[str, Skipped] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    worded: Callable[[str], str] = field(default=str, repr=False, compare=False)

    @property
    def skipped(self) -> int:
        """Rows left out, for whatever reason. Titles and empty rows do not count."""
        return sum(skipped.count for skipped in self.reasons.values())

    def skip(self, reason: str, lines: Iterable[int], example: str = "") -> None:
        """Record that the rows on `lines` were left out."""
        if found := [int(line) for line in lines]:
            skipped = self.reasons.setdefault(reason, Skipped(example=example))
            skipped.count += len(found)
            skipped.lines = sorted({*skipped.lines, *found})[:_LINES_KEPT]

    def note(self, sentence: str) -> None:
        """Record an assumption or a repair, once."""
        if (sentence := self.worded(sentence)) not in self.notes:
            self.notes.append(sentence)

    def skip_summary(self) -> list[str]:
        """A line for each reason that rows were left out."""
        return [
            f"{skipped.count:,} with {reason} (line {', '.join(map(str, skipped.lines))}"
            f"{', ...' if skipped.count > len(skipped.lines) else ''})"
            + (f", such as {skipped.example}" if skipped.example else "")
            for reason, skipped in self.reasons.items()
        ]

    def error(self, problem: str) -> InputError:
        """An error that names the file."""
        return InputError(f"{self.path}: {self.worded(problem)}")

    def too_few_rows(self, problem: str) -> InputError:
        """An error that also says where the rows went."""
        return self.error("; skipped ".join([problem, *self.skip_summary()]))


def quoted(text: str) -> str:
    """A user's text for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def some(texts: Iterable[str]) -> str:
    """The first few of a user's texts, for a message."""
    first = list(islice(texts, 11))
    return ", ".join([*map(quoted, first[:10]), *["..."] * len(first[10:])])
