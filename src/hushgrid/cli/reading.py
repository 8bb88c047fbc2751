"""Options that say how to read a file, for every command that takes one.

Each is named after the field of `hushgrid.readers.ReadOptions` that it sets, and defaults to
None. The readers' error messages name these flags. A command that lacks some of them, or reads
several files, takes `--read`, and its messages name that.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hushgrid.errors import InputError

if TYPE_CHECKING:
    from hushgrid.readers import ReadOptions

_PANEL = "Reading files"


def _option(summary: str, *flags: str, metavar: str | None = None) -> object:
    return typer.Option(
        *flags, help=summary, metavar=metavar, rich_help_panel=_PANEL, show_default=False
    )


UnitOption = Annotated[
    str | None,
    _option("Unit of the values, such as kWh, W, ct/kWh or F.", "--unit", metavar="UNIT"),
]
DayFirstOption = Annotated[
    bool | None, _option("How to read a date like 01/02/2024.", "--day-first/--month-first")
]
EncodingOption = Annotated[
    str | None, _option("Text encoding, such as cp1251.", "--encoding", metavar="NAME")
]
DecimalOption = Annotated[
    str | None, _option("The decimal mark: '.' or ','.", "--decimal", metavar="MARK")
]
SheetOption = Annotated[str | None, _option("The workbook's sheet.", "--sheet", metavar="NAME")]
TimeColumnOption = Annotated[
    str | None,
    _option("Times or arrivals: a name, a number or DATE+TIME.", "--time-column", metavar="COLUMN"),
]
EndColumnOption = Annotated[
    str | None, _option("Departures of charging sessions.", "--end-column", metavar="COLUMN")
]
ValueColumnOption = Annotated[
    str | None,
    _option("Values, session energies or a submeter.", "--value-column", metavar="COLUMN"),
]
ExportColumnOption = Annotated[
    str | None, _option("A meter's export, to subtract.", "--export-column", metavar="COLUMN")
]
WhereOption = Annotated[
    list[str] | None,
    _option("Read only the matching rows; repeatable.", "--where", metavar="COLUMN=VALUE"),
]
CumulativeOption = Annotated[
    bool | None, _option("Whether a meter's values count up.", "--cumulative/--per-interval")
]
TimeIsEndOption = Annotated[
    bool | None, _option("Which end of its interval a time marks.", "--time-is-end/--time-is-start")
]
ChargerKwOption = Annotated[
    float | None, _option("Charger power where sessions give none.", "--charger-kw", metavar="KW")
]
ReadOption = Annotated[
    list[str] | None,
    _option(
        "Any option of inspect for one file, as in sessions.unit=Wh; repeatable.",
        "--read",
        metavar="FILE.KEY=VALUE",
    ),
]


def keys_by_file(read: list[str] | None, **flags: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each file's reading options: the `flags` that reach it, and then those of `--read`.

    Raises:
        InputError: a file or a key is unknown, or a value is wrong.
    """
    from pydantic import TypeAdapter, ValidationError

    from hushgrid.readers import ReadOptions

    keys = {file: dict(given) for file, given in flags.items()}
    types = ReadOptions.__annotations__
    for setting in read or ():
        name, equals, text = setting.partition("=")
        file, _, key = name.replace("-", "_").partition(".")
        if not equals or file not in keys or key not in types:
            raise InputError(
                f"--read: {setting!r} is not FILE.KEY=VALUE; the files are {', '.join(keys)}, "
                f"and the keys are {', '.join(types)}"
            )
        try:
            value = TypeAdapter(types[key]).validate_python(text)
        except ValidationError as error:
            raise InputError(f"--read: {setting!r}: {error.errors()[0]['msg']}") from None
        keys[file][key] = [*(keys[file].get(key) or ()), value] if key == "where" else value
    return keys


def options_by_file(read: list[str] | None, **flags: Mapping[str, Any]) -> dict[str, "ReadOptions"]:
    """As `keys_by_file`, but as options under which messages name what this command takes."""
    from hushgrid.readers import ReadOptions

    return {
        file: ReadOptions(**keys).given_as(f"--read {file}.{{}}", flags[file])
        for file, keys in keys_by_file(read, **flags).items()
    }
