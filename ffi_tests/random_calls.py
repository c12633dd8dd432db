"""A seeded random sequence of valid and invalid calls never crashes, and never meets a fault in the library.

Usage: random_calls.py LIBRARY [FIRST_SEED [SEQUENCES]]
"""

import ctypes
import math
import random
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from c_api import CONSTANTS, DO_NOTHING, HANDLES, NUMBERS, PROTOTYPES, CellTest, Function, Library, Parameter, array

C = Library(sys.argv[1])
# Enough for any output or patch of the meshes that a sequence can build.
ROOM = 1 << 20
OUTPUT = array("double", [], ROOM)
HOSTS = [array("double", [], ROOM) for _ in range(3)]
FUNCTIONS = [
    Function(lambda x, _: 1.5 + math.sin(4 * x[0] + x[1])),
    Function(lambda x, _: math.hypot(x[0] - 0.4, x[1]) - 0.3),
    Function(lambda x, _: 1 if x[0] < 0.5 else 50),
    Function(lambda x, _: 1 if x[0] < 0.9 else math.nan),
]
TESTS = [CellTest(lambda lo, _hi, level, _, edge=edge: level < 2 and lo[0] + lo[1] < edge) for edge in (0.1, 0.4)]
ODD = {
    "int": [-1, 0, 3, 7, -(2**31), 2**31 - 1],
    "int64_t": [-1, 0, -(2**63), 2**62],
    "double": [0.0, -1.0, 1e-300, 1e300, 5e-324, 1e30, -1e30, math.inf, -math.inf, math.nan],
}
INTEGERS = {
    "ratio": [2, 2, 4],
    "order": [2, 4, 6],
    "level": [1, 1, 2],
    "count": [0, 1, 4],
    "shape_order": [0, 1, 1, 2, 3],
}
INTEGERS |= {name: [1] for name in ("size", "stride", "out_stride", "gamma_stride", "charge_stride", "least")}
INTEGERS |= {name: [0, 0, 0, 1] for name in ("patch", "conductor", "rank")}
INTEGERS |= {name: [0, 1] for name in ("side", "centering", "surface")}
# The calls that make a sequence get somewhere.
FREQUENT = ["solve"] * 10 + ["gradient", "deposit", "gather_gradient", "solver_set_wall", "solver_add_conductor"] * 2


@dataclass(eq=False)
class Handle:
    kind: str
    pointer: ctypes.c_void_p
    # The mesh that it is on.
    mesh: "Handle | None" = None
    levels: int = 0


@dataclass
class Sequence:
    rng: random.Random
    folder: Path
    successes: Counter[str]
    dim: int
    handles: list[Handle] = field(default_factory=list)

    def handle(self, kind: str, chosen: list[Handle], is_odd: bool) -> Handle | None:
        fitting = [handle for handle in self.handles if handle.kind == kind and handle not in chosen]
        if is_odd or not fitting:
            return self.rng.choice([None, *self.handles])
        beside = [handle for handle in fitting if chosen and handle.mesh is chosen[0].mesh]
        return self.rng.choice(beside or fitting[-2:])

    def number(self, parameter: Parameter, is_odd: bool) -> Any:
        name, rng = parameter.name, self.rng
        if is_odd:
            # A large count or size that is allowed would be a promise about the arrays, the ranks or our patience.
            promises = name in ("count", "size", "points", "cells", "roots", "levels", "level", "cycles")
            return rng.choice([value for value in ODD[parameter.base] if not (promises and value > 0)])
        if parameter.base == "double":
            ranges = {"lo": (0, 0.2), "hi": (0.9, 1), "gamma": (1, 5), "rate": (1, 2), "relative": (0, 1e-6)}
            return 0 if name in ("value", "absolute") and rng.random() < 0.8 else rng.uniform(*ranges.get(name, (0, 1)))
        if parameter.stars:
            return rng.choice(
                {"lo": [0, 4], "hi": [7, 11], "cells": [1, 5, 8, 8], "points": [2, 9]}.get(name, [0, 1, 2])
            )
        return self.dim if name == "dim" else rng.choice(INTEGERS.get(name, [0, 1, 2]))

    def argument(self, function: str, parameter: Parameter, is_odd: bool) -> Any:
        name, rng = parameter.name, self.rng
        if parameter.base in NUMBERS and not parameter.stars:
            return self.number(parameter, is_odd)
        if (is_odd and rng.random() < 0.5) or name == "user" or (name == "strides" and rng.random() < 0.7):
            return None
        if name == "data" and parameter.stars == 1:
            return rng.choice(HOSTS)
        if function == "kick_create" and name == "cells" and not is_odd:
            return [8, 9, 8]
        if function == "kick_fields" and parameter.is_output:
            return rng.choice([None, array("double", [], 40)])
        if parameter.is_output:
            return None if name[0] == "g" and "xyz".index(name[1]) >= self.dim else OUTPUT
        if parameter.base in NUMBERS:
            values = [self.number(parameter, False) for _ in range(40)] * (50 if name in ("rho", "mask") else 1)
            values[rng.randrange(self.dim)] = self.number(parameter, is_odd and name != "strides")
            return values
        fields = [handle.pointer for handle in self.handles if handle.kind == "amrp_field"][-4:]
        return {
            "f": rng.choice(FUNCTIONS),
            "test": rng.choice(TESTS),
            "name": b"phi",
            "path": bytes(self.folder / function),
            "names": (ctypes.c_char_p * 4)(b"a", b"b", b"c", b"d"),
            "fields": (ctypes.c_void_p * 4)(*fields[::-1]),
        }.get(name, DO_NOTHING)

    def call(self, function: str, odd_fraction: float) -> None:
        arguments: list[Any] = []
        chosen: list[Handle] = []
        made = None
        for parameter in PROTOTYPES[function]:
            is_odd = self.rng.random() < odd_fraction
            if parameter.is_handle:
                is_absent = parameter.name[1:] in ("y", "z")[self.dim - 1 :]
                handle = None if is_absent else self.handle(parameter.base, chosen, is_odd)
                chosen += [handle] if handle else []
                arguments.append(handle and handle.pointer)
            elif parameter.base in HANDLES and parameter.is_output:
                made = Handle(parameter.base, ctypes.c_void_p(), chosen[0] if chosen else None)
                arguments.append(None if is_odd else ctypes.byref(made.pointer))
            else:
                arguments.append(self.argument(function, parameter, is_odd))
        if function == "mesh_add_level" and chosen and chosen[0].levels >= 3 - self.dim // 3 * 2:
            return
        status = C.call(function, *arguments)
        if function.endswith("_destroy"):
            self.handles = [own for own in self.handles if own not in chosen or own.kind != f"amrp_{function[:-8]}"]
            return
        assert 0 <= status <= CONSTANTS["ERROR_COMMUNICATION"], f"{function}: status {status}"
        assert status != CONSTANTS["ERROR_INTERNAL"], f"{function}: {C.message()}"
        if status == 0:
            self.successes[function] += 1
            self.handles += [made] if made else []
            if function == "mesh_add_level":
                chosen[0].levels += 1

    def run(self) -> None:
        """Builds a mesh, sets up a problem on it, and then calls anything."""
        names, pick = list(PROTOTYPES), self.rng.choice
        on_drafts = [name for name in names if PROTOTYPES[name][0].name == "mesh" and not PROTOTYPES[name][0].is_const]
        on_drafts = [name for name in on_drafts if name not in ("mesh_finalize", "mesh_destroy")]
        for _ in range(2):
            self.call("shape_sphere", 0)
            self.call("kick_create", 0)
            self.call(pick(["mesh_create"] * 3 + ["mesh_create_tree"]), 0)
            for name in ["mesh_add_level", "mesh_refine_region"] * pick([0, 1]) + self.rng.sample(on_drafts, 4):
                self.call(name, 0.05)
            for name in ["mesh_finalize"] * 3 + ["solver_create"] + ["field_create"] * 6 + ["field_fill"]:
                self.call(name, 0)
            for _ in range(100):
                self.call(pick(names + FREQUENT), 0.05)
        for handle in self.handles:
            C.call(f"{handle.kind[5:]}_destroy", handle.pointer)


def main() -> None:
    first, count = [int(text) for text in sys.argv[2:]] + [0, 200][len(sys.argv) - 2 :]
    successes: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            print("seed", seed, flush=True)
            Sequence(random.Random(seed), Path(folder), successes, 1 + seed % 3).run()
    print(f"{successes.total()} calls of {len(successes)} functions succeeded, {successes['solve']} of them solves")
    assert successes["solve"] > count and len(successes) > 0.85 * len(PROTOTYPES)


if __name__ == "__main__":
    main()
