"""Cholesky factors of small symmetric matrices.

LAPACK's call overhead exceeds the work at these sizes, it raises where a kernel must not, and it
conjugates complex entries, which would spoil the derivative that they carry.
"""

import numpy as np

from pmqn.algorithms.numerics.products import dot
from pmqn.core.jit import compiled
from pmqn.core.types import Array


@compiled
def factorise(matrix: Array) -> bool:
    """Overwrite the lower triangle with L, where L Lᵀ = matrix. False if it is not positive definite."""
    n = len(matrix)
    for j in range(n):
        row = matrix[j, :j]
        pivot = matrix[j, j] - dot(row, row)
        if not pivot.real > 0:
            return False
        matrix[j, j] = np.sqrt(pivot)
        inverse = 1 / matrix[j, j]
        i = j + 1
        while i + 4 <= n:  # four rows share each load of row j
            a, b, c, d = matrix[i, j], matrix[i + 1, j], matrix[i + 2, j], matrix[i + 3, j]
            for k in range(j):
                a -= matrix[i, k] * row[k]
                b -= matrix[i + 1, k] * row[k]
                c -= matrix[i + 2, k] * row[k]
                d -= matrix[i + 3, k] * row[k]
            matrix[i, j], matrix[i + 1, j] = a * inverse, b * inverse
            matrix[i + 2, j], matrix[i + 3, j] = c * inverse, d * inverse
            i += 4
        for rest in range(i, n):
            matrix[rest, j] = (matrix[rest, j] - dot(row, matrix[rest])) * inverse
    return True


@compiled
def solve_in_place(lower: Array, vector: Array) -> None:
    """Overwrite `vector` with (L Lᵀ)⁻¹ vector."""
    n = len(vector)
    for i in range(n):
        vector[i] = (vector[i] - dot(vector[:i], lower[i])) / lower[i, i]
    for i in range(n - 1, -1, -1):
        value = vector[i] = vector[i] / lower[i, i]
        for k in range(i):
            vector[k] -= lower[i, k] * value


@compiled
def invert(lower: Array) -> Array:
    """(L Lᵀ)⁻¹."""
    n = len(lower)
    root = np.zeros((n, n), lower.dtype)  # L⁻ᵀ, so that every sum runs along rows
    for i in range(n):
        inverse = 1 / lower[i, i]
        root[i, i] = inverse
        row = lower[i, :i]
        j = 0
        while j + 4 <= i:
            a = b = c = d = 0 * inverse
            for k in range(i):
                a += root[j, k] * row[k]
                b += root[j + 1, k] * row[k]
                c += root[j + 2, k] * row[k]
                d += root[j + 3, k] * row[k]
            root[j, i], root[j + 1, i] = -a * inverse, -b * inverse
            root[j + 2, i], root[j + 3, i] = -c * inverse, -d * inverse
            j += 4
        for rest in range(j, i):
            root[rest, i] = -dot(row, root[rest]) * inverse
    return np.dot(root, root.T)


@compiled
def half_log_det(lower: Array) -> float:
    """½ log det(L Lᵀ)."""
    total = np.log(lower[0, 0])
    for i in range(1, len(lower)):
        total += np.log(lower[i, i])
    return total
