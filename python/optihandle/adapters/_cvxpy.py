"""CVXPY's conic interface: minimise ½xᵀPx + cᵀx subject to b − Ax in a product of cones."""

from __future__ import annotations

from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.constraints.psd import PSD
from cvxpy.constraints.second_order import SOC
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from scipy import sparse

from .._arrays import Reals
from .._handle import Handle
from .._result import Duals, Result
from .._rows import Rows
from . import CvxpySolver
from ._cones import Cones

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "inaccurate": settings.OPTIMAL_INACCURATE,
    "infeasible": settings.INFEASIBLE,
    "locally_infeasible": settings.INFEASIBLE_INACCURATE,
    "unbounded": settings.UNBOUNDED,
    "iteration_limit": settings.USER_LIMIT,
    "time_limit": settings.USER_LIMIT,
    "stopped": settings.USER_LIMIT,
    "stalled": settings.SOLVER_ERROR,
}

_CONE_TOLERANCE = 1e-9
"""Tried before the usual tolerance, since along a round cone the error in x is the square root of the gap."""


class _Translation:
    """CVXPY's data as a handle, and the way back to one multiplier for each row of A."""

    def __init__(self, data: dict[str, Any]) -> None:
        a, b, dims = sparse.csr_array(data[settings.A]), data[settings.B], data[ConicSolver.DIMS]
        self.nvar, self._equalities, self._linear = a.shape[1], dims.zero, dims.zero + dims.nonneg
        self._slacks = len(b)
        self._cones = self._read_cones(data)
        added = self._cones.slacks - self._slacks
        self.handle = Handle(self.nvar + added)

        c = np.pad(data[settings.C], (0, added))
        if settings.P in data:
            p = sparse.coo_array(data[settings.P])
            p.resize(len(c), len(c))
            self.handle.set_quadratic_objective((p + p.T) / 2, c)
        else:
            self.handle.set_linear_objective(c)
        self._rows = self._add_rows(a[: self._linear], b[: self._linear], data[settings.PARAM_PROB])
        given = sparse.hstack([sparse.csr_array(-b[:, None]), -a])
        affine = sparse.block_diag([given, sparse.identity(added)]) if added else given
        self._cones.add_to(self.handle, sparse.csr_array(affine))

    def _read_cones(self, data: dict[str, Any]) -> Cones:
        cones, start = Cones(self._slacks), self._linear
        for length in data[ConicSolver.DIMS].soc:
            cones.add_second_order(start, np.arange(start + 1, start + length))
            start += length
        for constraint in data[settings.PARAM_PROB].constr_map.get(PSD, []):
            # A stack of matrices is flattened as one array, with its first axis running fastest.
            shape = constraint.args[0].shape
            slacks = start + np.arange(constraint.args[0].size).reshape(shape, order="F")
            for matrix in slacks.reshape(-1, *shape[-2:]):
                cones.add_semidefinite(matrix)
            start += slacks.size
        return cones

    def _add_rows(self, a: Any, b: Reals, program: Any) -> Rows:
        """The linear cones, and then a row for each variable with a `bounds` attribute."""
        least = np.full(self.nvar, -np.inf) if program.lower_bounds is None else program.lower_bounds
        most = np.full(self.nvar, np.inf) if program.upper_bounds is None else program.upper_bounds
        bounded = np.isfinite(least) | np.isfinite(most)
        matrix = sparse.vstack([a, sparse.identity(self.nvar, format="csr")[bounded]], format="coo")
        matrix.sum_duplicates()
        lower = np.concatenate([np.where(np.arange(len(b)) < self._equalities, b, -np.inf), least[bounded]])
        upper = np.concatenate([b, most[bounded]])
        return Rows(self.handle, matrix.row, matrix.col, matrix.data, lower, upper)

    def multipliers(self, duals: Duals) -> Reals:
        """The z with Px + c + Aᵀz = 0."""
        z = self._cones.multipliers(duals)[: self._slacks]
        z[: self._linear] = -self._rows.multipliers(duals)[: self._linear]
        return z


class ConicAdapter(CvxpySolver, ConicSolver):
    """What `CvxpySolver()` makes."""

    MIP_CAPABLE = False
    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS: list[Any] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, PSD]

    def name(self) -> str:
        return "OPTIHANDLE"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return "@misc{optihandle, title = {optihandle}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> tuple[_Translation, Result]:
        options = {"verbose": verbose, **self._options, **(solver_opts or {}), "check": False}
        options.pop("use_quad_obj", None)
        translation = _Translation(data)
        if data[self.DIMS].soc and "tolerance" not in options:
            result = translation.handle.solve(tolerance=_CONE_TOLERANCE, **options)
            if result.status not in ("inaccurate", "stalled"):
                return translation, result
        return translation, translation.handle.solve(**options)

    def invert(self, solution: tuple[_Translation, Result], inverse_data: Any) -> Any:
        translation, result = solution
        status = _STATUSES[str(result.status)]
        statistics = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }

        def by_constraint(duals: Duals) -> Any:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            values = get_dual_values(translation.multipliers(duals), extract_dual_value, constraints)
            # CVXPY gives every dual its shape, but for that of a stack of matrices.
            stacks = [c for c in constraints if isinstance(c, PSD) and c.args[0].ndim > 2]
            return values | {c.id: np.reshape(values[c.id], c.args[0].shape, order="F") for c in stacks}

        if status in settings.SOLUTION_PRESENT:
            primal = {inverse_data[self.VAR_ID]: result.x[: translation.nvar]}
            value = result.objective + inverse_data[settings.OFFSET]
            return Solution(status, value, primal, by_constraint(result.duals), statistics)
        failure = failure_solution(status, statistics)
        if isinstance(result.certificate, Duals):
            failure.dual_vars = by_constraint(result.certificate)
        return failure
