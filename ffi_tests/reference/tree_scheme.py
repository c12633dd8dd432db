"""Derives the errors that tests/solver/trees.rs expects on its tree T. It does not use the library.

The scheme is that of Min, Gibou and Ceniceros, J. Comput. Phys. 218 (2006), for div(eps grad phi) = f at the
nodes of a non-graded tree. From a node, an arm runs each way along each axis, across the smallest leaf on that side.
The value at its end is interpolated from the corners of that leaf's far face. So the three-point difference S_d along
axis d also holds second derivatives along the other axes:

    S_d = phi_dd + sum over e of mixing[d, e] phi_ee

The operator is the sum of the S_d, with the weights that count each second derivative once. This is what the paper's
eqs 8 and 13 mean; as printed, they pair the distances with the wrong axes.

It checks the coarsest mesh of each problem. The argument --all adds the finer ones, which take a minute.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import cos, dist, exp, pi, prod, sin

import numpy as np
from expected_values import agrees, read_table
from linear_system import Array, LinearSystem, Terms, evaluate, scaled

# Positions and widths are counted in the finest leaves.
Node = tuple[int, ...]
Point = list[float]
# Before its leaves are split further, the finest leaves of tree T are those of so many cells a side.
T_CELLS = 32


@dataclass(frozen=True)
class Exact:
    """A solution at one point."""

    phi: float
    gradient: Point
    eps: float
    f: float


def decay(x: Point) -> Exact:
    """Examples 9.1.1 and 9.1.6."""
    phi = exp(-sum(x))
    return Exact(phi, [-phi] * len(x), 1.0, len(x) * phi)


def cosines(x: Point) -> Exact:
    """Example 9.1.5."""
    wave = cos(x[0]) * cos(x[1])
    return Exact(wave - 1, [-sin(x[0]) * cos(x[1]), -cos(x[0]) * sin(x[1])], 1.0, -2 * wave)


def variable_in_2d(x: Point) -> Exact:
    """Example 9.2.1."""
    phi = sin(x[0]) + sin(x[1])
    eps = sin(x[0]) * sin(x[1]) + 2
    f = cos(x[0]) ** 2 * sin(x[1]) + sin(x[0]) * cos(x[1]) ** 2 - eps * phi
    return Exact(phi, [cos(x[0]), cos(x[1])], eps, f)


def variable_in_3d(x: Point) -> Exact:
    """Example 9.2.2."""
    r_squared = sum(coordinate**2 for coordinate in x)
    phi = exp(-r_squared)
    gradient = [-2 * coordinate * phi for coordinate in x]
    eps = sin(sum(x)) + 2
    return Exact(phi, gradient, eps, eps * (4 * r_squared - 6) * phi + cos(sum(x)) * sum(gradient))


def leaves_of_t(corner: Node, width: int) -> list[tuple[Node, int]]:
    """The low corners and widths of T's leaves within a cell: 4 a side, and finer round the point (0.49, 0.49, ...)."""
    holds_point = all(low <= 0.49 * T_CELLS < low + width for low in corner)
    if width == 1 or (width <= T_CELLS // 4 and not holds_point):
        return [(corner, width)]
    children = product(*((low, low + width // 2) for low in corner))
    return [leaf for child in children for leaf in leaves_of_t(child, width // 2)]


@dataclass(frozen=True)
class Arm:
    length: float
    # The corners of the face that the arm ends on, with their multilinear weights.
    end: Terms
    # For each axis, the product of the end's distances to the face's two edges. Interpolation adds half of this
    # times the second derivative.
    smear: Array


class Tree:
    """Tree T in a cube of side `length`, with every leaf split `splits` more times."""

    def __init__(self, dim: int, length: float, splits: int) -> None:
        self.dim = dim
        self.cells = T_CELLS * 2**splits
        self.spacing = length / self.cells
        # The width of the leaf that holds each finest cell, and each node's share of the leaves that it is a corner of.
        self.widths = np.zeros([self.cells] * dim, dtype=np.uint8)
        self.volumes: dict[Node, float] = {}
        for corner, width in leaves_of_t((0,) * dim, T_CELLS):
            spans = [(low * 2**splits, (low + width) * 2**splits) for low in corner]
            self.widths[tuple(slice(low, high) for low, high in spans)] = width
            for leaf in product(*(range(low, high, width) for low, high in spans)):
                for node in product(*((low, low + width) for low in leaf)):
                    self.volumes[node] = self.volumes.get(node, 0.0) + (width / 2) ** dim
        self.numbers = {node: number for number, node in enumerate(self.volumes)}

    def is_on_wall(self, node: Node) -> bool:
        return 0 in node or self.cells in node

    def arm(self, node: Node, axis: int, side: int) -> Arm:
        """The arm towards side -1 or +1. One that would cross a wall is the mirror image of the other."""
        if not 0 <= node[axis] + side <= self.cells:
            side = -side
        beside = [[cell for cell in (index - 1, index) if 0 <= cell < self.cells] for index in node]
        beside[axis] = [node[axis] if side > 0 else node[axis] - 1]
        width = int(min(self.widths[cell] for cell in product(*beside)))

        # On each axis, the coordinates of the face's corners, with their linear weights.
        weights: list[dict[int, float]] = []
        smear = np.zeros(self.dim)
        for other, index in enumerate(node):
            offset = index % width
            if other == axis:
                weights.append({index + side * width: 1.0})
            elif offset == 0:
                weights.append({index: 1.0})
            else:
                weights.append({index - offset: 1 - offset / width, index - offset + width: offset / width})
                smear[other] = offset * (width - offset) * self.spacing**2
        end = []
        for corner in product(*weights):
            end.append((self.numbers[corner], prod(weights[other][index] for other, index in enumerate(corner))))
        return Arm(width * self.spacing, end, smear)


class Stencil:
    """The formulas at one node."""

    def __init__(self, tree: Tree, node: Node) -> None:
        self.number = tree.numbers[node]
        self.arms = [(tree.arm(node, axis, -1), tree.arm(node, axis, 1)) for axis in range(tree.dim)]
        mixing = [
            (low.smear / low.length + high.smear / high.length) / (low.length + high.length) for low, high in self.arms
        ]
        # This matrix turns the differences S_d into the second derivatives.
        self.unmixing = np.linalg.inv(np.eye(tree.dim) + mixing)

    def outward_flux(self, arm: Arm, eps: Array) -> Terms:
        terms = []
        for corner, weight in arm.end:
            conductance = weight * (eps[corner] + eps[self.number]) / (2 * arm.length)
            terms += [(corner, conductance), (self.number, -conductance)]
        return terms

    def difference(self, axis: int, eps: Array) -> Terms:
        """S_d."""
        low, high = self.arms[axis]
        return scaled(self.outward_flux(low, eps) + self.outward_flux(high, eps), 2 / (low.length + high.length))

    def operator(self, eps: Array) -> Terms:
        weights = self.unmixing.sum(axis=0)
        return [term for axis, weight in enumerate(weights) for term in scaled(self.difference(axis, eps), weight)]

    def gradient(self, phi: Array) -> Point:
        """Section 8: the slope of a parabola through the arms' ends, once the interpolation's error is taken off."""
        unit_eps = np.broadcast_to(1.0, phi.shape)
        differences = [evaluate(self.difference(axis, unit_eps), phi) for axis in range(len(self.arms))]
        second_derivatives = self.unmixing @ differences

        def outward_slope(arm: Arm) -> float:
            at_end = evaluate(arm.end, phi) - arm.smear @ second_derivatives / 2
            return (at_end - phi[self.number]) / arm.length

        return [
            (low.length * outward_slope(high) - high.length * outward_slope(low)) / (low.length + high.length)
            for low, high in self.arms
        ]


def errors(example: Callable[[Point], Exact], tree: Tree, is_neumann: bool) -> list[float]:
    """The largest error of the potential, and length of the gradient's error, at the nodes off Dirichlet walls."""
    exact = [example([index * tree.spacing for index in node]) for node in tree.numbers]
    eps = np.array([point.eps for point in exact])
    # With Neumann walls, the equation is operator + background = f, and the background is one more unknown.
    background = [(len(exact), 1.0)] if is_neumann else []
    stencils = []
    system = LinearSystem()
    for node, number in tree.numbers.items():
        if tree.is_on_wall(node) and not is_neumann:
            system.add([(number, 1.0)], exact[number].phi)
        else:
            stencil = Stencil(tree, node)
            system.add(stencil.operator(eps) + background, exact[number].f)
            stencils.append(stencil)
    if is_neumann:
        # The last equation fixes the free constant in phi.
        system.add([(0, 1.0)], 0.0)
    phi = system.solve(tree.dim)[: len(exact)]

    error = phi - [point.phi for point in exact]
    if is_neumann:
        error -= np.average(error, weights=list(tree.volumes.values()))
    gradient_error = max(dist(stencil.gradient(phi), exact[stencil.number].gradient) for stencil in stencils)
    return [np.abs(error).max(), gradient_error]


def main() -> None:
    # In the test's order: each example, its dimension, the side of its cube, and the splits of each row.
    examples = [
        (decay, 2, pi, [2, 3, 4, 5]),
        (cosines, 2, pi, [2, 3, 4, 5]),
        (variable_in_2d, 2, pi, [2, 3, 4, 5]),
        (decay, 3, 1.0, [2, 3]),
        (variable_in_3d, 3, pi, [2, 3]),
    ]
    cases = [(example, dim, length, splits) for example, dim, length, rows in examples for splits in rows]
    table = read_table("tests/solver/trees.rs", "fn tree_t_has_the_errors_of", "\n}\n", len(cases), 2)
    verdicts = []
    for (example, dim, length, splits), expected in zip(cases, table, strict=True):
        if splits > 2 and "--all" not in sys.argv:
            continue
        computed = errors(example, Tree(dim, length, splits), is_neumann=example is cosines)
        verdicts.append(agrees(f"{example.__name__}, {dim}D, {splits} splits", computed, expected))
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
