"""A sparse linear system that is filled one equation at a time."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

Array = NDArray[np.float64]
# A linear combination of unknowns, as pairs of an unknown's number and its weight. A number may occur more than once.
Terms = list[tuple[int, float]]


def scaled(terms: Terms, factor: float) -> Terms:
    return [(unknown, factor * weight) for unknown, weight in terms]


def evaluate(terms: Terms, values: Array) -> float:
    return float(sum(weight * values[unknown] for unknown, weight in terms))


class LinearSystem:
    """Equations `terms = right side`. Add them in the order of the unknowns that they are for."""

    def __init__(self) -> None:
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.weights: list[float] = []
        self.right_sides: list[float] = []

    def add(self, terms: Terms, right_side: float) -> None:
        for unknown, weight in terms:
            self.rows.append(len(self.right_sides))
            self.columns.append(unknown)
            self.weights.append(weight)
        self.right_sides.append(right_side)

    def solve(self, dim: int) -> Array:
        """Solves by elimination in two dimensions. In three that fills the matrix, so it iterates."""
        matrix = sparse.csc_array((self.weights, (self.rows, self.columns)))
        right_sides = np.array(self.right_sides)
        if dim == 2:
            return linalg.spsolve(matrix, right_sides)
        unit_diagonal = sparse.diags_array(1 / matrix.diagonal())
        solution, status = linalg.lgmres(unit_diagonal @ matrix, unit_diagonal @ right_sides, rtol=1e-13)
        if status != 0:
            raise ArithmeticError("the iteration did not converge")
        return solution
