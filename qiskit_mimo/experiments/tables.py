"""Tables and numbers as text."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

_PAGE_WIDTH = 100
# What Markdown would act on: its signs, the & of an entity, and a _ that is not inside a word.
_MARKUP = re.compile(r"[\\|*`<\[$~]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])")


def markdown_text(text: str) -> str:
    """A name on one line, which Markdown shows as it is written."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))


def wrapped_name(name: str, width: int) -> list[str]:
    """A name on lines of about this width. The details in its last brackets begin a new one."""
    if len(name) <= width:
        return [name]
    parts = re.split(r" (?=\([^()]*\)$)", name)
    return [line for part in parts for line in textwrap.wrap(part, width, break_long_words=False)]


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table whose columns also line up as plain text."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def wrapped_table(header: Sequence[str], rows: Sequence[Sequence[object]], keys: int) -> str:
    """``markdown_table`` in parts that fit a page. Each repeats the first ``keys`` columns."""

    def part(first: int, stop: int) -> str:
        names, *cells = ([*row[:keys], *row[first:stop]] for row in (header, *rows))
        return markdown_table(list(map(str, names)), cells)

    def width(first: int, stop: int) -> int:
        return part(first, stop).index("\n")

    parts = []
    first = keys
    while first < len(header):
        stops = range(first + 1, len(header) + 1)
        fitting = [stop for stop in stops if width(first, stop) <= _PAGE_WIDTH]
        stop = max(fitting, default=first + 1)
        parts.append(part(first, stop))
        first = stop
    return "\n\n".join(parts)


def two_digits(value: float) -> str:
    """A number to two significant digits, as for times and their ratios, which repeat no better."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.12g}"


def supported_places(half_width: float) -> int:
    """The decimals down to the first digit of a half-width, and one more if that digit is 1."""
    return max(0, -math.floor(math.log10(max(half_width, 1e-12) / 2)))


def with_margin(mean: float, margin: float) -> str:
    """A mean ± its margin, to the digits that the margin supports."""
    places = supported_places(margin) if margin else 1
    return f"{mean:.{places}f} ± {margin:.{places}f}"
