"""Linear rows from a modelling layer, of which those in one variable become simple bounds."""

from __future__ import annotations

import numpy as np

from ._arrays import Indices, Reals
from ._handle import Handle
from ._result import Duals


class Rows:
    """Gives `lower ≤ Bx ≤ upper` to a handle, and finds each row's multiplier after the solve.

    B comes as triplets without repeats. A bound costs the solvers no row of their linear systems.
    """

    def __init__(
        self, handle: Handle, rows: Indices, columns: Indices, values: Reals, lower: Reals, upper: Reals
    ) -> None:
        self._count = len(lower)
        single = (np.bincount(rows[values != 0], minlength=self._count)[rows] == 1) & (values != 0)
        row, variable, factor = rows[single], columns[single], values[single]
        with np.errstate(over="ignore"):
            sides = np.stack([lower[row], upper[row]])
            bounds = np.where(factor > 0, sides / factor, sides[::-1] / factor)

        # Rows stay rows where their bounds would be lost as infinite, or would cross: that is for the
        # solver to prove infeasible.
        infinite = handle.get_option("infinite_bound_size")
        usable = (abs(bounds) < infinite).sum(axis=0) == np.isfinite(sides).sum(axis=0)
        least, most = _tightest(handle.nvar, variable[usable], bounds[:, usable])
        usable &= (least <= most)[variable]
        row, variable, factor, bounds = row[usable], variable[usable], factor[usable], bounds[:, usable]
        least, most = _tightest(handle.nvar, variable, bounds)
        if len(row):
            handle.set_bounds(least, most)

        self._owners = []
        for side, tightest in zip(bounds, (least, most), strict=True):
            binding = np.flatnonzero((side == tightest[variable]) & np.isfinite(side))
            owner = binding[np.unique(variable[binding], return_index=True)[1]]
            self._owners.append((row[owner], variable[owner], factor[owner]))

        self._kept = kept = np.ones(self._count, dtype=bool)
        kept[row] = False
        stays = kept[rows]
        if kept.any():
            matrix = values[stays], ((np.cumsum(kept) - 1)[rows[stays]], columns[stays])
            # A handle wants a triplet even if all its rows are empty.
            handle.set_linear_constraints(
                matrix if stays.any() else ([0.0], ([0], [0])), lower[kept], upper[kept]
            )

    def multipliers(self, duals: Duals) -> Reals:
        """One for each row, from those of a minimisation: positive on a lower side, negative on an upper."""
        multipliers = np.zeros(self._count)
        multipliers[self._kept] = duals.linear
        for (row, variable, factor), part in zip(self._owners, (np.maximum, np.minimum), strict=True):
            multipliers[row] += part(duals.bounds[variable], 0) / factor
        return multipliers


def _tightest(nvar: int, variable: Indices, bounds: Reals) -> tuple[Reals, Reals]:
    least, most = np.full(nvar, -np.inf), np.full(nvar, np.inf)
    np.maximum.at(least, variable, bounds[0])
    np.minimum.at(most, variable, bounds[1])
    return least, most


def scaled(duals: Duals, factor: float) -> Duals:
    """All multipliers times `factor`. −1 turns those of a maximisation into those of a minimisation."""
    vectors = duals.bounds, duals.linear, duals.nonlinear
    bounds, linear, nonlinear = (factor * vector for vector in vectors)
    return Duals(bounds, linear, nonlinear, [factor * matrix for matrix in duals.matrix])
