"""Printing, for the experiments and the benchmarks."""

from collections.abc import Iterable, Sequence


def print_table(title: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """A Markdown table, which reads as well in a terminal as in the docs."""
    body = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    rule = ["-" * width for width in widths]
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in [header, rule, *body])
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)
