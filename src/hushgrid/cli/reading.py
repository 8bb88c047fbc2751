"""Options that say how to read a file, for every command that takes one.

Each is named after the field of `hushgrid.readers.ReadOptions` that it sets, and defaults to
None. The readers' error messages name these flags.
"""

from typing import Annotated

import typer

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
    str | None, _option("Read only the matching rows.", "--where", metavar="COLUMN=VALUE")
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
