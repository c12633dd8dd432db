"""Every function with each of its arguments spoiled in turn: the error names the cause, and nothing changes.

Usage: bad_arguments.py LIBRARY
"""

import ctypes
import math
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from c_api import CONSTANTS, DO_NOTHING, NUMBERS, PROTOTYPES, CellTest, Function, Library, Parameter, array

C = Library(sys.argv[1])
LO, HI, CELLS, ROOM = [0.0] * 3, [1.0] * 3, [8] * 3, 4096
WAVY = Function(lambda x, _: 2 + math.sin(5 * x[0] + x[1]))
IN_CORNER = CellTest(lambda lo, _hi, level, _: level < 1 and lo[0] + lo[1] + lo[2] == 0)
CORNERS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
TETRAHEDRON = [CORNERS[at] for at in (0, 2, 1, 0, 1, 3, 0, 3, 2, 1, 2, 3)]

# The functions, by a pattern of their names, that take a mesh before it is finalized.
ON_TREE = "mesh_(split|add_leaves|refine_around|remove_leaves)"
ON_DRAFT = "mesh_(set|add|refine|finalize)"

# The values that the header allows, as patterns of "function argument spoiling".
ALLOWED = [
    r"\w+ (user|weight|strides|fractions|range|release|monitor) NULL",
    r"(version|mesh_patch_info|mesh_patch_box|mesh_leaves|shape_extent) (?!mesh|shape)\w+ NULL",
    r"solver_(missed_conductors|lost_particles) (?!solver)\w+ NULL",
    r"(gradient|electric_field|magnetic_field|fluxes|space_charge) [gebf][xyz] NULL|gather_\w+ g[xyz] NULL",
    r"solver_add_conductor conductor NULL|solver_set_outer_density f NULL|shape_read_stl_part name NULL",
    r"solve_box values NULL|space_charge phi NULL",
    r"\w+ (one_way|on|mask) (negative|huge)|solver_set_max_cycles cycles huge|\w+ (least|size) huge",
    r"(mesh_refine_by_\w+ field|transfer from) foreign|mesh_(dim|finalize) mesh unready",
    r"field_register\w* data NaN",
    r"kick_fields [eb][xyz] NULL|kick_set_slices slices (negative|huge)|solver_set_electrodes_at_rest at_rest \w+",
]

# What messages call an argument, if not by its name.
CALLED = {
    "lo": "lo|mask|domain",
    "hi": "hi|mask|domain",
    "cells": "cells|spacing",
    "roots": "roots|cells",
    # Arrays of so many points would overlap.
    "points": "points|cells|shares memory",
    "x": "x|point",
    "y": "y|point",
    "z": "z|point",
    "out_stride": "stride",
    "gamma_stride": "stride",
    "charge_stride": "stride",
    "levels": "levels?",
    "indices": "index|indices",
    "corners": "corners?",
    "vertices": "vertices|vertex|triangle",
    "count": "count|corners|triangles",
    "fields": "fields?",
    "values": "values?",
    "size": "size|ranks",
}


class World:
    """One of each kind of handle, and the valid arguments for any function."""

    def __init__(self, function: str, folder: Path) -> None:
        self.function, self.folder = function, folder
        self.arrays: list[Any] = []
        self.draft = C.create("mesh_create", 3, 0, LO, HI, CELLS)
        self.flat = C.create("mesh_create", 2, 0, LO, HI, CELLS)
        self.sapling = C.create("mesh_create_tree", 3, LO, HI, [2] * 3)
        C.ok("mesh_add_level", self.draft, 2)
        C.ok("mesh_add_patch", self.draft, 1, [0] * 3, [3] * 3)
        self.mesh, self.other = self.finalized(), self.finalized()
        self.shape = C.create("shape_sphere", 3, [0.6, 0.5, 0.4], 0.2)
        self.solver = C.create("solver_create", self.mesh)
        if re.search("conductor|capacitance", function):
            C.ok("solver_add_conductor", self.solver, self.shape, 1, None)
        for wall in range(6 * bool(re.search("image_plane|source_offset", function))):
            C.ok("solver_set_wall", self.solver, wall // 2, wall % 2, CONSTANTS["OPEN"], 0)
        self.kick = C.create("kick_create", CELLS)
        self.aperture = C.create("shape_sphere", 2, [0.0, 0.0], 2)
        self.rho, self.phi, self.foreign = self.field(), self.field(), self.field(mesh=self.other)
        C.ok("solver_set_profiling", self.solver, 1)
        C.ok("solve", self.solver, self.rho, self.phi)
        self.valid = [self.argument(parameter) for parameter in PROTOTYPES[function]]

    def finalized(self) -> ctypes.c_void_p:
        if re.search("leaf|leaves|node_positions|cutout", self.function):
            mesh = C.create("mesh_create_tree", 3, LO, HI, CELLS)
        else:
            mesh = C.create("mesh_create", 3, int(bool(re.search("fluxes|faces", self.function))), LO, HI, CELLS)
        C.ok("mesh_finalize", mesh)
        return mesh

    def room(self, base: str, value: float = 0) -> Any:
        self.arrays.append(array(base, [value] * ROOM))
        return self.arrays[-1]

    def field(self, mesh: Any = None, faces: int | None = None, data: Any = None) -> ctypes.c_void_p:
        mesh, data = mesh or self.mesh, data or self.room("double", 1.5)
        field = C.create("field_create", mesh) if faces is None else C.create("field_create_on_faces", mesh, faces)
        C.ok("field_register", field, 0, data, None)
        field.faces, field.data = faces, data
        return field

    def argument(self, parameter: Parameter) -> Any:
        function, name = self.function, parameter.name
        if parameter.is_output and name != "data":
            return self.room(parameter.base if parameter.stars == 1 else "int64_t")
        if parameter.is_handle and parameter.base == "amrp_field":
            return self.field(faces="xyz".index(name[1]) if function == "fluxes" and name[0] == "f" else None)
        if name == "mesh":
            drafts = [("mesh_set_axisymmetric", self.flat), (ON_TREE, self.sapling), (ON_DRAFT, self.draft)]
            return next((mesh for pattern, mesh in drafts if re.match(pattern, function)), self.mesh)
        if parameter.is_handle:
            return {"solver": self.solver, "kick": self.kick, "aperture": self.aperture}.get(name, self.shape)
        special = {
            "mesh_add_patch lo": [8] * 3,
            "mesh_add_patch hi": [11] * 3,
            "mesh_refine_by_mask lo": [5] * 3,
            "mesh_refine_by_mask hi": [5] * 3,
            "mesh_add_leaves levels": [2] * 4,
            "mesh_set_communicator rank": 0,
            "kick_set_communicator rank": 0,
            "kick_set_orders order": 2,
            "kick_set_cathode z": 0,
            "kick_fields gamma": [1.0, 2.0, 2.0, 3.0],
            "kick_fields charge": [1.0] * 4,
            "solver_set_image_plane position": -1,
            "shape_extruded lo": 0,
            "shape_extruded hi": 1,
            "shape_torus axis": HI,
            "shape_rotate axis": HI,
            "solve_box values": [0.0] * 6,
            "solver_residual_history cycles": 0,
            "solver_set_order order": 2,
            "solver_set_guard_band cells": 2,
            "write_vtk count": 1,
        }
        common = {
            **dict.fromkeys(["lo", "centre", "start", "point"], LO),
            **dict.fromkeys(["hi", "end", "normal", "by", "factors", "spacing", "offset"], HI),
            **{key: [0.1, 0.3, 0.8, 0.9] for key in ["x", "y", "z", "x0", "y0", "z0", "weight"]},
            **dict.fromkeys(["exchange", "sum", "max", "all_to_all", "release", "monitor"], DO_NOTHING),
            **dict.fromkeys(["patch", "conductor", "centering", "kind", "grid"], 0),
            "dim": 3,
            "rank": 3,
            "ratio": 2,
            "count": 4,
            "major": 2,
            "position": 0.5,
            "cells": CELLS,
            "roots": CELLS,
            "points": [9] * 3,
            "strides": [1, 9, 81],
            "indices": [1] * 12,
            "mask": [1],
            "walls": [0] * 6,
            "range": [0.0, 1.0],
            "rho": [1.0] * 729,
            "corners": [1.0, 0, 2, 0, 2, 1, 1, 1],
            "vertices": [x for corner in TETRAHEDRON for x in corner],
            "f": WAVY,
            "test": IN_CORNER,
            "user": None,
            "name": b"part",
            "path": bytes(self.folder / ("part.stl" if "stl" in function else "picture")),
            "names": (ctypes.c_char_p * 1)(b"phi"),
            "fields": (ctypes.c_void_p * 1)(self.phi),
            "data": self.room("double"),
        }
        return special.get(f"{function} {name}", common.get(name, 1))

    def spoilings(self, parameter: Parameter, valid: Any) -> Iterator[tuple[str, Any]]:
        numbers = {
            "int": [("negative", -1), ("huge", 2**31 - 1)],
            "int64_t": [("negative", -(2**63)), ("huge", 2**62)],
            "double": [("NaN", math.nan)],
        }.get(parameter.base, [])
        if parameter.base in NUMBERS and not parameter.stars:
            yield from numbers
            return
        yield "NULL", None
        if isinstance(valid, list):
            yield from ((how, [value, *valid[1:]]) for how, value in numbers)
        if parameter.is_handle:
            yield "mistyped", self.solver if parameter.base == "amrp_shape" else self.shape
        if parameter.is_handle and parameter.base == "amrp_mesh":
            yield "unready", self.draft if valid is self.mesh else self.mesh
        if parameter.is_handle and parameter.base == "amrp_field" and not self.function.startswith("field_"):
            yield "foreign", self.foreign
            source = next(other for other in self.valid if hasattr(other, "data"))
            if not parameter.is_const and source is not valid:
                yield "repeated", source
                yield "overlapping", self.field(faces=valid.faces, data=ctypes.byref(source.data, 8))

    def contents(self, count: int) -> list[bytes]:
        return [bytes(values) for values in self.arrays[:count]]

    def behaviour(self) -> Any:
        """What the handles do from now on."""
        meshes = []
        for mesh in (self.draft, self.flat, self.sapling):
            points, status = array("int", [0] * 3), C.call("mesh_finalize", mesh)
            C.call("mesh_patch_info", mesh, 0, None, points, None, None)
            meshes.append((status, list(points), status or C.get("mesh_patch_count", mesh)))
        return meshes, C.call("solve", self.solver, self.rho, self.phi), bytes(self.phi.data)


def faults(function: str, folder: Path) -> Iterator[str]:
    world, twin = World(function, folder), World(function, folder)
    count = len(world.arrays)
    for at, parameter in enumerate(PROTOTYPES[function]):
        for how, spoiled in world.spoilings(parameter, world.valid[at]):
            case = f"{function} {parameter.name} {how}"
            if any(re.fullmatch(pattern, case) for pattern in ALLOWED):
                continue
            before = world.contents(count)
            status = C.call(function, *world.valid[:at], spoiled, *world.valid[at + 1 :])
            if status in (0, CONSTANTS["ERROR_INTERNAL"]):
                yield f"{case}: status {status}, {C.message() if status else 'accepted'}"
            elif not re.search(rf"\b({CALLED.get(parameter.name, parameter.name)})\b", C.message()):
                yield f"{case}: the message does not name it: {C.message()}"
            if world.contents(count) != before:
                yield f"{case}: an array has changed"
    if any(C.call(function, *own.valid) for own in (world, twin)):
        yield f"{function}: the valid call failed: {C.message()}"
    if world.behaviour() != twin.behaviour():
        yield f"{function}: the refused calls have changed a handle"


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        vertices = ["vertex {} {} {}\n".format(*corner) for corner in TETRAHEDRON]
        loops = ("".join(vertices[at : at + 3]) for at in range(0, 12, 3))
        facets = "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
        (Path(name) / "part.stl").write_text(f"solid part\n{facets}endsolid part\n")
        functions = [function for function in PROTOTYPES if not function.endswith("destroy")]
        found = [fault for function in functions for fault in faults(function, Path(name))]
    print(*found, f"{len(functions)} functions, {len(found)} faults", sep="\n")
    return bool(found) or len(functions) < 100


if __name__ == "__main__":
    sys.exit(main())
