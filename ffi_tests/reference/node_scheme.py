"""Derives the errors that mccorquodale.c expects where the paper prints none. It does not use the library.

The scheme is that of McCorquodale, Colella, Grote and Vay, J. Comput. Phys. 201 (2004) 34-60, section 2, for
Laplacian(phi) = f on two levels at a ratio of 2. Every node of either level is an unknown, and has one equation:

    on a Dirichlet wall          phi is given
    coarse, under the fine level phi is that of the fine node on it
    fine, on the interface       phi is interpolated from the coarse level (eqs 4 to 8)
    any other, called valid      the Laplacian of its own level (eqs 2 and 3)

A fine node is interior if all the cells round it are refined. The paper asks only for its neighbours along the axes,
which leaves no form of eq. 6 along a re-entrant edge.

It checks the coarsest mesh of each problem. The argument --all adds the finer ones, which take two minutes.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import cos, dist, hypot, pi, sin

import numpy as np
from expected_values import agrees, read_table
from linear_system import LinearSystem, Terms, evaluate, scaled

COARSE = 0
FINE = 1
Node = tuple[int, ...]
Point = list[float]
# The potential, its gradient and its Laplacian at a point.
Exact = tuple[float, Point, float]


def polynomial(x: Point) -> Exact:
    """The paper's Problem 1, eqs 21 and 22: a ball of charge that falls smoothly to zero at its radius."""
    peak = 0.75
    radius = 0.5
    u = hypot(*x) / radius
    if u < 1:
        phi = peak * radius**2 * (u**2 / 6 - 3 * u**4 / 20 + u**5 / 15)
        slope_over_r = peak * (1 / 3 - 3 * u**2 / 5 + u**3 / 3)
        laplacian = peak * (1 - 3 * u**2 + 2 * u**3)
    else:
        phi = peak * radius**2 * (3 / 20 - 1 / (15 * u))
        slope_over_r = peak / (15 * u**3)
        laplacian = 0.0
    return phi, [slope_over_r * coordinate for coordinate in x], laplacian


def cosines(x: Point) -> Exact:
    phi = cos(x[0]) * cos(x[1])
    return phi, [-sin(x[0]) * cos(x[1]), -cos(x[0]) * sin(x[1])], -2 * phi


def periodic_wave(x: Point) -> Exact:
    k = 2 * pi
    phi = sin(k * x[0]) * cos(k * x[1])
    return phi, [k * cos(k * x[0]) * cos(k * x[1]), -k * sin(k * x[0]) * sin(k * x[1])], -2 * k**2 * phi


@dataclass(frozen=True)
class Problem:
    exact: Callable[[Point], Exact]
    walls: str
    # The domain is a cube, from `low` to `low + width` on each axis.
    low: float
    width: float
    # The refined boxes, clear of the walls: their two ends on each axis, in eighths of the width.
    boxes: list[list[tuple[int, int]]]


def moved(node: Node, axis: int, steps: int) -> Node:
    return (*node[:axis], node[axis] + steps, *node[axis + 1 :])


class Mesh:
    def __init__(self, problem: Problem, cells: int) -> None:
        self.problem = problem
        self.cells = cells
        self.dim = len(problem.boxes[0])

        fine_cells: set[Node] = set()
        for box in problem.boxes:
            fine_cells.update(product(*(range(low * cells // 4, high * cells // 4) for low, high in box)))
        cells_round: dict[Node, int] = {}
        for cell in sorted(fine_cells):
            for corner in product(*((index, index + 1) for index in cell)):
                cells_round[corner] = cells_round.get(corner, 0) + 1
        self.fine_interior = {node for node, count in cells_round.items() if count == 2**self.dim}

        nodes_across = cells if problem.walls == "periodic" else cells + 1
        nodes = [(COARSE, node) for node in product(range(nodes_across), repeat=self.dim)]
        nodes += [(FINE, node) for node in cells_round]
        self.numbers = {key: number for number, key in enumerate(nodes)}

    def spacing(self, level: int) -> float:
        return self.problem.width / (self.cells * 2**level)

    def exact(self, level: int, node: Node) -> Exact:
        return self.problem.exact([self.problem.low + index * self.spacing(level) for index in node])

    def number(self, level: int, node: Node) -> int:
        """A node's unknown. Beyond a periodic or a Neumann wall, it is the unknown of the node's image."""
        if level == COARSE and self.problem.walls == "periodic":
            node = tuple(index % self.cells for index in node)
        if level == COARSE and self.problem.walls == "neumann":
            node = tuple(min(abs(index), 2 * self.cells - index) for index in node)
        return self.numbers[level, node]

    def is_covered(self, coarse_node: Node) -> bool:
        return tuple(2 * index for index in coarse_node) in self.fine_interior

    def walls_at(self, level: int, node: Node) -> int:
        if level == FINE or self.problem.walls == "periodic":
            return 0
        return sum(index in (0, self.cells) for index in node)

    def is_given(self, level: int, node: Node) -> bool:
        return self.problem.walls == "dirichlet" and self.walls_at(level, node) > 0

    def is_valid(self, level: int, node: Node) -> bool:
        if level == FINE:
            return node in self.fine_interior
        return not self.is_covered(node) and not self.is_given(level, node)

    def second_difference(self, level: int, node: Node, axis: int) -> Terms:
        stencil = {-1: 1.0, 0: -2.0, 1: 1.0}
        return [(self.number(level, moved(node, axis, step)), weight) for step, weight in stencil.items()]

    def interpolation(self, fine_node: Node) -> Terms:
        """The value at an interface node, which lies on a coarse node or in the middle of a coarse edge or face."""
        corners = list(product(*(sorted({index // 2, (index + 1) // 2}) for index in fine_node)))
        terms = [(self.number(COARSE, corner), 1 / len(corners)) for corner in corners]
        for axis in range(self.dim):
            if fine_node[axis] % 2 == 0:
                continue
            edge_starts = [corner for corner in corners if corner[axis] == fine_node[axis] // 2]
            for start in edge_starts:
                # Eq. 6 is the mean of the second differences at those ends of the edge that reach no covered node.
                ends = []
                if not self.is_covered(moved(start, axis, -1)):
                    ends.append(start)
                if not self.is_covered(moved(start, axis, 2)):
                    ends.append(moved(start, axis, 1))
                # In eqs 5 and 8, h² / 2 times a second derivative is an eighth of a coarse second difference.
                for end in ends:
                    terms += scaled(self.second_difference(COARSE, end, axis), -1 / (8 * len(ends) * len(edge_starts)))
        return terms

    def equation(self, level: int, node: Node) -> tuple[Terms, float]:
        itself = [(self.number(level, node), 1.0)]
        phi, _, laplacian = self.exact(level, node)
        if self.is_valid(level, node):
            terms = [term for axis in range(self.dim) for term in self.second_difference(level, node, axis)]
            return scaled(terms, self.spacing(level) ** -2), laplacian
        if self.is_given(level, node):
            return itself, phi
        if level == COARSE:
            return [*itself, (self.number(FINE, tuple(2 * index for index in node)), -1.0)], 0.0
        return itself + scaled(self.interpolation(node), -1), 0.0

    def centred_difference(self, level: int, node: Node, axis: int) -> Terms:
        """Eq. 10."""
        return [(self.number(level, moved(node, axis, step)), step / (2 * self.spacing(level))) for step in (-1, 1)]


def errors(problem: Problem, cells: int) -> tuple[list[float], list[float]]:
    """The max, L1 and L2 norms over the valid nodes: of the potential's error, and of the length of the gradient's."""
    mesh = Mesh(problem, cells)
    # With no Dirichlet wall, the equation is Laplacian(phi) + background = f, and the background is one more unknown.
    is_singular = problem.walls != "dirichlet"
    background = len(mesh.numbers)
    system = LinearSystem()
    for level, node in mesh.numbers:
        terms, right_side = mesh.equation(level, node)
        if is_singular and mesh.is_valid(level, node):
            terms.append((background, 1.0))
        system.add(terms, right_side)
    if is_singular:
        # The last equation fixes the free constant in phi.
        system.add([(0, 1.0)], 0.0)
    solution = system.solve(mesh.dim)

    potential_errors = []
    gradient_errors = []
    volumes = []
    for (level, node), number in mesh.numbers.items():
        if mesh.is_valid(level, node):
            phi, gradient, _ = mesh.exact(level, node)
            slopes = [evaluate(mesh.centred_difference(level, node, axis), solution) for axis in range(mesh.dim)]
            potential_errors.append(solution[number] - phi)
            gradient_errors.append(dist(slopes, gradient))
            volumes.append(mesh.spacing(level) ** mesh.dim / 2 ** mesh.walls_at(level, node))
    mean = np.average(potential_errors, weights=volumes) if is_singular else 0.0

    def norms(values: list[float]) -> list[float]:
        sizes = np.abs(values)
        return [sizes.max(), sizes @ volumes, np.sqrt(sizes**2 @ volumes)]

    return norms([error - mean for error in potential_errors]), norms(gradient_errors)


def main() -> None:
    one_box = Problem(polynomial, "dirichlet", -0.5, 1, [[(2, 6), (2, 6), (3, 5)]])
    reentrant = Problem(polynomial, "dirichlet", -0.5, 1, [[(2, 6), (2, 4), (2, 6)], [(2, 4), (2, 6), (2, 6)]])
    neumann = Problem(cosines, "neumann", 0, pi, [[(1, 4), (2, 5)]])
    periodic = Problem(periodic_wave, "periodic", 0, 1, [[(1, 4), (2, 5)]])
    # Each table's name in the test, its problem, the cells of each row, and how many of the three norms it has.
    tables = [
        ("one_box", one_box, [16, 32, 64], 3),
        ("reentrant", reentrant, [32, 64], 1),
        ("neumann", neumann, [32, 64, 128], 1),
        ("periodic", periodic, [32, 64, 128], 1),
    ]
    verdicts = []
    for name, problem, sizes, norms in tables:
        rows = read_table("ffi_tests/mccorquodale.c", f"row {name}[]", ";", len(sizes), 2 * norms)
        for cells, expected in zip(sizes, rows, strict=True):
            if cells > sizes[0] and "--all" not in sys.argv:
                continue
            potential, gradient = errors(problem, cells)
            verdicts.append(agrees(f"{name}, N = {cells}", potential[:norms] + gradient[:norms], expected))
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
