"""The C API through ctypes, with the prototypes read from the header, so that a test can reach every function."""

import ctypes
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HEADER = re.sub(r"/\*.*?\*/", "", (Path(__file__).parent.parent / "include/amrpoisson.h").read_text(), flags=re.DOTALL)
CONSTANTS = {name: int(value) for name, value in re.findall(r"#define AMRP_(\w+) (-?\d+)\n", HEADER)}
NUMBERS: dict[str, Any] = {"int": ctypes.c_int, "int64_t": ctypes.c_int64, "double": ctypes.c_double}
HANDLES = ("amrp_mesh", "amrp_field", "amrp_shape", "amrp_solver", "amrp_kick")

Doubles = ctypes.POINTER(ctypes.c_double)
Function = ctypes.CFUNCTYPE(ctypes.c_double, Doubles, ctypes.c_void_p)
CellTest = ctypes.CFUNCTYPE(ctypes.c_int, Doubles, Doubles, ctypes.c_int, ctypes.c_void_p)
# It serves as a monitor that lets a solve go on, and as each operation of a communicator with one rank.
DO_NOTHING = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0)


@dataclass(frozen=True)
class Parameter:
    name: str
    # The type, without its qualifiers and stars.
    base: str
    stars: int
    is_const: bool

    @property
    def is_handle(self) -> bool:
        return self.base in HANDLES and self.stars == 1

    @property
    def is_output(self) -> bool:
        return not self.is_const and self.base != "void" and self.stars > (self.base in HANDLES)


def parse(text: str) -> Parameter:
    words = re.findall(r"\w+", text)
    base = next(word for word in words if word not in ("const", "struct"))
    return Parameter(words[-1], base, text.count("*"), "const" in words)


PROTOTYPES = {
    name: [parse(text) for text in arguments.split(",")]
    for name, arguments in re.findall(r"^(?:int|void) amrp_(\w+)\((.*?)\);", HEADER, flags=re.DOTALL | re.MULTILINE)
}


def array(base: str, values: list[Any], size: int = 0) -> Any:
    return (NUMBERS[base] * max(size, len(values)))(*values)


class Library:
    def __init__(self, path: str) -> None:
        self.library = ctypes.CDLL(path)
        self.library.amrp_last_error.restype = ctypes.c_char_p

    def message(self) -> str:
        return str(self.library.amrp_last_error().decode())

    def call(self, name: str, *arguments: Any) -> int:
        """Lists stand for arrays that are only read."""

        def convert(parameter: Parameter, value: Any) -> Any:
            if isinstance(value, list):
                return array(parameter.base, value)
            return NUMBERS[parameter.base](value) if parameter.base in NUMBERS and not parameter.stars else value

        converted = [convert(*pair) for pair in zip(PROTOTYPES[name], arguments, strict=True)]
        return int(getattr(self.library, f"amrp_{name}")(*converted))

    def ok(self, name: str, *arguments: Any) -> None:
        assert self.call(name, *arguments) == 0, f"{name}: {self.message()}"

    def create(self, name: str, *arguments: Any) -> ctypes.c_void_p:
        handle = ctypes.c_void_p()
        self.ok(name, *arguments, ctypes.byref(handle))
        return handle

    def get(self, name: str, *arguments: Any) -> Any:
        """The last argument of a getter."""
        value = array(PROTOTYPES[name][-1].base, [0])
        self.ok(name, *arguments, value)
        return value[0]
