"""Feasibility and complementarity for each kind of constraint, as `rinfo` of E04SVF lists them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Reals
from .._result import Duals


def by_kind(arrays: dict[str, Any], x: Reals, duals: Duals) -> Reals:
    """The largest violation of equalities, scalar and matrix inequalities, then their largest |slack·dual|.

    `arrays` is the core's export of the model.
    """
    if not np.isfinite(x).all():
        return np.full(6, np.nan)
    sides = [(x, arrays["lower"], arrays["upper"], duals.bounds)] if "lower" in arrays else []
    if "b" in arrays:
        values, rows, columns = arrays["b"]
        products = np.bincount(rows, values * x[columns], len(duals.linear)).astype(np.float64)
        sides.append((products, arrays["row_lower"], arrays["row_upper"], duals.linear))

    worst = np.zeros((2, 3))
    for value, lower, upper, dual in sides:
        kind = (lower != upper).astype(int)
        slack = np.minimum(value - lower, upper - value)
        np.maximum.at(worst[0], kind, -slack)
        np.maximum.at(worst[1], kind, abs(dual * np.where(np.isfinite(slack), slack, 0)))
    for block, dual in zip(arrays["blocks"], duals.matrix, strict=True):
        matrix = _evaluate(block, x)
        violation = -np.linalg.eigvalsh(matrix)[0] if np.isfinite(matrix).all() else np.inf
        worst[:, 2] = np.maximum(worst[:, 2], [violation, abs(np.vdot(matrix, dual))])
    return worst.ravel()


def _evaluate(block: dict[str, Any], x: Reals) -> Reals:
    (variables, *linear), (first, second, *bilinear) = block["linear"], block["bilinear"]
    upper = np.zeros((block["order"],) * 2)
    factors = np.where(variables < 0, -1, x[variables]), x[first] * x[second]
    for factor, (counts, values, rows, columns) in zip(factors, (linear, bilinear), strict=True):
        np.add.at(upper, (rows, columns), np.repeat(factor, counts) * values)
    return upper + np.triu(upper, 1).T
