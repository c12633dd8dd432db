"""Derives the errors that barad_kavouklis.c expects of Problem 1. It does not use the library.

The problem is that of Barad and Colella, J. Comput. Phys. 209 (2005) 1-18: Laplacian(phi) = f on the periodic unit
square, with phi = sin(2 pi x) sin(2 pi y). Two squares are refined by 4. The unknowns are phi at the centres of the
valid cells, those that no finer cell covers.

With s the undivided second difference along an axis, the flux through an x face is (W[i] - W[i - 1]) / h, where

    order 2:  W = phi
    order 4:  add s_y phi / 12 - h² f / 24
    order 6:  add s_y (s_x - s_y) phi / 576 + h² (7 s_x / 5760 - 3 s_y / 640) f

A coarse face on the edge of a refined square takes the mean of the fine fluxes. The divergence of the fluxes equals the
cell's average of f. Each quantity below is a sparse matrix that acts on the values in the valid cells.

It checks the coarser mesh. The argument --all adds the finer one, which takes half a minute.
"""

import sys
from itertools import pairwise
from math import pi, prod

import numpy as np
from expected_values import agrees, read_table
from linear_system import Array
from scipy import sparse
from scipy.sparse import linalg

Matrix = sparse.csr_array
RATIO = 4
GHOSTS = 2
# The low corner of each refined square, the same on both axes, and the squares' width.
CORNERS = (1 / 8, 5 / 8)
WIDTH = 1 / 4
# A covered cell is interpolated from within one tile of so many fine cells a side.
TILE = 8


def identity(size: int) -> Matrix:
    return sparse.eye_array(size, format="csr")


def tensor(along_x: Matrix, along_y: Matrix) -> Matrix:
    return sparse.kron(along_x, along_y, format="csr")


def on_axis(axis: int, along: Matrix, across: Matrix) -> Matrix:
    return tensor(along, across) if axis == 0 else tensor(across, along)


def interpolation(positions: list[float], firsts: list[int], points: int, size: int) -> Matrix:
    """Lagrange interpolation on a line of `size` cells: at each position, from `points` cells that start at a first."""
    weights = np.zeros((len(positions), size))
    for row, (position, first) in enumerate(zip(positions, firsts, strict=True)):
        cells = range(first, first + points)
        for cell in cells:
            weights[row, cell] = prod((position - other) / (cell - other) for other in cells if other != cell)
    return Matrix(weights)


class Lattice:
    """The formulas on a periodic square of cells. Round a refined square, what wraps stays within the ghosts."""

    def __init__(self, cells: int, spacing: float, order: int) -> None:
        self.h = spacing
        self.order = order
        self.one = identity(cells**2)
        following = Matrix(np.roll(np.eye(cells), 1, axis=1))
        self.following = [on_axis(axis, following, identity(cells)) for axis in (0, 1)]
        self.s = [shift + shift.T - 2 * self.one for shift in self.following]

    def flux(self, axis: int, phi: Matrix, f: Matrix) -> Matrix:
        """The flux through each cell's low face."""
        along = self.s[axis]
        across = self.s[1 - axis]
        w = phi
        if self.order >= 4:
            w = w + across @ phi / 12 - self.h**2 * f / 24
        if self.order >= 6:
            w = w + across @ (along - across) @ phi / 576
            w = w + self.h**2 * (7 * along / 5760 - 3 * across / 640) @ f
        return (self.one - self.following[axis].T) @ w / self.h

    def average(self, f: Matrix) -> Matrix:
        s_x, s_y = self.s
        formula = self.one
        if self.order >= 4:
            formula = formula + (s_x + s_y) / 24
        if self.order >= 6:
            formula = formula + s_x @ s_y / 576 - 17 * (s_x @ s_x + s_y @ s_y) / 5760
        return formula @ f

    def imbalance(self, fluxes: list[Matrix], f: Matrix) -> Matrix:
        """The divergence of the fluxes, less the average of f."""
        outflow = [(self.following[axis] - self.one) @ fluxes[axis] for axis in (0, 1)]
        return (outflow[0] + outflow[1]) / self.h - self.average(f)


class Square:
    """A refined square, and the maps between it and the coarse level along one axis."""

    def __init__(self, corner: float, cells: int, order: int) -> None:
        first = round(corner * cells)
        coarse_cells = round(WIDTH * cells)
        fine_cells = RATIO * coarse_cells
        padded = fine_cells + 2 * GHOSTS
        self.lattice = Lattice(padded, 1 / (RATIO * cells), order)
        self.centres = corner + (np.arange(fine_cells) + 0.5) * self.lattice.h
        # These two place the square's cells among the coarse ones, and among its own with their ghosts.
        self.into_coarse = identity(cells)[:, first : first + coarse_cells]
        self.into_padded = identity(padded)[:, GHOSTS:-GHOSTS]

        # A covered cell comes from order + 2 fine cells, moved to stay within its tile.
        positions = [RATIO * cell + (RATIO - 1) / 2 for cell in range(coarse_cells)]
        firsts = []
        for position in positions:
            centred = round(position - (order + 1) / 2)
            tile = int(position) // TILE * TILE
            firsts.append(min(max(centred, tile), tile + TILE - (order + 2)))
        self.to_covered = self.into_coarse @ interpolation(positions, firsts, order + 2, fine_cells)

        # A ghost comes from order + 1 coarse cells, centred on the one that holds it.
        positions = [first - 0.5 + (cell + 0.5) / RATIO for cell in range(-GHOSTS, fine_cells + GHOSTS)]
        firsts = [round(position) - order // 2 for position in positions]
        self.from_coarse = interpolation(positions, firsts, order + 1, cells)

        # The square's two edges as coarse faces and as fine ones, and the mean over each coarse face's width.
        self.coarse_edges = identity(cells)[:, [first, first + coarse_cells]]
        self.fine_edges = identity(padded)[:, [GHOSTS, GHOSTS + fine_cells]]
        self.face_mean = tensor(identity(coarse_cells), Matrix(np.full((1, RATIO), 1 / RATIO)))

    def with_ghosts(self, fine: Matrix, coarse: Matrix) -> Matrix:
        inside = tensor(self.into_padded, self.into_padded)
        outside = self.lattice.one - inside @ inside.T
        return inside @ fine + outside @ tensor(self.from_coarse, self.from_coarse) @ coarse

    def reflux(self, axis: int, coarse_flux: Matrix, fine_flux: Matrix) -> Matrix:
        """The coarse flux along an axis, with the mean of the fine fluxes on the square's edges."""
        edges = on_axis(axis, self.coarse_edges, self.into_coarse)
        mean = on_axis(axis, self.fine_edges.T, self.face_mean @ self.into_padded.T)
        return coarse_flux + edges @ (mean @ fine_flux - edges.T @ coarse_flux)


def wave(centres: Array) -> Array:
    return np.outer(np.sin(2 * pi * centres), np.sin(2 * pi * centres)).ravel()


def errors(cells: int, order: int) -> list[float]:
    """The max, L1 and L2 norms of the potential's error about its mean."""
    lattice = Lattice(cells, 1 / cells, order)
    squares = [Square(corner, cells, order) for corner in CORNERS]
    covered = sum(tensor(square.into_coarse, square.into_coarse).sum(axis=1) for square in squares)
    valid = np.flatnonzero(covered == 0)

    # The unknowns are the valid coarse cells, and then the cells of each square.
    parts = [wave((np.arange(cells) + 0.5) / cells)[valid]] + [wave(square.centres) for square in squares]
    spacings = [lattice.h] + [square.lattice.h for square in squares]
    sizes = [len(part) for part in parts]
    exact = np.concatenate(parts)
    volumes = np.repeat(spacings, sizes) ** 2
    unknowns = len(exact)
    starts = np.cumsum(sizes)
    fine = [identity(unknowns)[start:end] for start, end in pairwise(starts)]

    # Both phi and f are completed alike: first the covered cells, then the ghosts.
    coarse = lattice.one[:, valid] @ identity(unknowns)[: len(valid)]
    for square, values in zip(squares, fine, strict=True):
        coarse = coarse + tensor(square.to_covered, square.to_covered) @ values
    padded = [square.with_ghosts(values, coarse) for square, values in zip(squares, fine, strict=True)]

    def imbalance(phi: Matrix, f: Matrix) -> Matrix:
        """What the equation of each valid cell leaves over."""
        coarse_fluxes = [lattice.flux(axis, coarse @ phi, coarse @ f) for axis in (0, 1)]
        fine_rows = []
        for square, values in zip(squares, padded, strict=True):
            fluxes = [square.lattice.flux(axis, values @ phi, values @ f) for axis in (0, 1)]
            coarse_fluxes = [square.reflux(axis, coarse_fluxes[axis], fluxes[axis]) for axis in (0, 1)]
            inside = tensor(square.into_padded, square.into_padded)
            fine_rows.append(inside.T @ square.lattice.imbalance(fluxes, values @ f))
        return sparse.vstack([lattice.imbalance(coarse_fluxes, coarse @ f)[valid], *fine_rows], format="csr")

    # Solving for the error, not for phi, keeps the solver's round-off far below the errors of order 6.
    operator = imbalance(identity(unknowns), Matrix((unknowns, unknowns)))
    exact_column = Matrix(exact[:, np.newaxis])
    truncation = imbalance(exact_column, -8 * pi**2 * exact_column).toarray().ravel()
    # With no net charge, the first equation follows from the others. Leaving it out fixes the free constant in phi.
    truncation -= np.average(truncation, weights=volumes)
    error = np.zeros(unknowns)
    error[1:] = linalg.spsolve(operator[1:, 1:].tocsc(), -truncation[1:])
    error = np.abs(error - np.average(error, weights=volumes))
    return [error.max(), error @ volumes, np.sqrt(error**2 @ volumes)]


def main() -> None:
    cases = [(cells, order) for cells in (64, 128) for order in (2, 4, 6)]
    rows = read_table("ffi_tests/barad_kavouklis.c", "double bounds[", ";", len(cases), 3)
    verdicts = []
    for (cells, order), expected in zip(cases, rows, strict=True):
        if cells == 64 or "--all" in sys.argv:
            verdicts.append(agrees(f"order {order}, N = {cells}", errors(cells, order), expected))
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
