"""The options that several commands take."""

from typing import Annotated

from typer import Option

Columns = Annotated[str | None, Option(metavar="A,B,C", help="The table's columns of losses.")]
P = Annotated[str | None, Option("--p", metavar="P", help="The copula's p, such as 1/2, or one for each risk.")]
Survival = Annotated[bool | None, Option("--survival/--direct", help="The copula's orientation.")]
Measures = Annotated[
    list[str] | None, Option("--measure", metavar="LABEL", help='Such as "ES 0.99", SCR or "PH 0.5"; repeatable.')
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Jobs = Annotated[int, Option(metavar="N", help="Workers; -1 uses every core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the workers of a dask scheduler.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The table's decimal mark, where it is ambiguous.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The table's code page, such as cp1250.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")]
