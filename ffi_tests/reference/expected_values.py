"""Reads the values that a test expects from the test's own source, and compares an assembly's results with them."""

import re
import sys
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def read_table(file: str, start: str, end: str, rows: int, columns: int) -> list[list[Decimal]]:
    """The numbers with an exponent between the texts `start` and `end` of a file, each with the digits it has there."""
    source = (ROOT / file).read_text()
    if source.count(start) != 1:
        sys.exit(f"{file} must have `{start}` exactly once")
    table = source.partition(start)[2].partition(end)[0]
    numbers = [Decimal(text) for text in re.findall(r"\d\.\d+e-\d+", table)]
    if len(numbers) != rows * columns:
        sys.exit(f"{file} has {len(numbers)} values after `{start}`, not {rows * columns}")
    return [numbers[row * columns : (row + 1) * columns] for row in range(rows)]


def agrees(name: str, computed: Sequence[float], expected: Sequence[Decimal]) -> bool:
    """Prints a row of results, and tells whether each rounds to the expected value, digit for digit."""
    rounded = [Decimal(value).quantize(digits) for value, digits in zip(computed, expected, strict=True)]
    is_same = rounded == list(expected)
    print(f"{name:32}", *(f"{value:.5e}" for value in computed), flush=True)
    if not is_same:
        print(f"{'  but the test expects':32}", *(f"{value:e}" for value in expected))
    return is_same
