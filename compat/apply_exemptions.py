"""Replaces the exempted checks in an unpacked release: apply_exemptions.py LIST FOLDER.

exemptions.toml describes the list. A faulty entry ends the program with a message.
"""

import re
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

KEYS: dict[str, type] = {"file": str, "line": int, "check": str, "instead": str, "reason": str}
# The release's support.c and support.f90 define the checks, so a change there would exempt many at once.
PROGRAM = re.compile(r"(ffi_tests|examples_c|examples_fortran)/(?!support\.)\w+\.(c|cpp|f|f90)")


class FaultyList(Exception):
    """The list is malformed, or does not fit the release."""


@dataclass(frozen=True)
class Exemption:
    file: str
    line: int
    check: str
    instead: str
    reason: str


def read_exemptions(path: Path) -> list[Exemption]:
    tables = tomllib.loads(path.read_text())
    entries = tables.pop("exemption", [])
    if tables or not isinstance(entries, list):
        raise FaultyList("every entry must begin with [[exemption]]")
    for number, entry in enumerate(entries, start=1):
        for key, kind in KEYS.items():
            if type(entry.get(key)) is not kind or not str(entry[key]).strip():
                raise FaultyList(f"exemption {number} has no valid `{key}`")
        if unknown := entry.keys() - KEYS.keys():
            raise FaultyList(f"exemption {number} has the unknown keys {sorted(unknown)}")
    return [Exemption(**entry) for entry in entries]


def apply(exemption: Exemption, release: Path) -> None:
    place = f"{exemption.file}:{exemption.line}"
    path = release / exemption.file
    if not PROGRAM.fullmatch(exemption.file) or not path.is_file():
        raise FaultyList(f"{exemption.file} is not a program of the release")
    lines = path.read_text().split("\n")
    if not 1 <= exemption.line <= len(lines):
        raise FaultyList(f"{place} is outside the file")
    if "\n" in exemption.instead:
        raise FaultyList(f"{place}: `instead` must be one line, so that the other lines keep their numbers")

    text = lines[exemption.line - 1]
    matches = text.count(exemption.check)
    if matches != 1:
        raise FaultyList(f"{place} has `{exemption.check}` {matches} times, not once. The line is:\n{text}")
    lines[exemption.line - 1] = text.replace(exemption.check, exemption.instead)
    path.write_text("\n".join(lines))
    print(f"Exempt: {place}, `{exemption.check}`. {exemption.reason}")


def main() -> None:
    listing = Path(sys.argv[1])
    release = Path(sys.argv[2])
    try:
        for exemption in read_exemptions(listing):
            apply(exemption, release)
    except (FaultyList, tomllib.TOMLDecodeError) as fault:
        sys.exit(f"{listing}: {fault}")


if __name__ == "__main__":
    main()
