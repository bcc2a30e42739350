"""A custom method for `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Reals
from .._errors import ShapeError, VectorError
from .._handle import Handle
from .._result import Result

_OPTION_NAMES = {"tol": "tolerance", "maxiter": "max_iterations", "disp": "verbose"}
_STATUS_CODES = {
    "optimal": 0,
    "iteration_limit": 1,
    "time_limit": 1,
    "infeasible": 2,
    "locally_infeasible": 2,
    "unbounded": 3,
    "inaccurate": 4,
    "stalled": 4,
    "stopped": 99,
}


@dataclass
class _Constraint:
    """`lower ≤ matrix·x ≤ upper`, or `lower ≤ function(x) ≤ upper` with the derivatives that were given."""

    lower: Reals
    upper: Reals
    matrix: Any = None
    function: Any = None
    jacobian: Any = None
    hessian: Any = None


def scipy_method(
    fun: Callable[..., Any],
    x0: Reals,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """The nonlinear method, for `scipy.optimize.minimize(..., method=scipy_method)`.

    `options` are those of `Handle.solve`, and SciPy's `tol`, `maxiter` and `disp`. Beside SciPy's usual
    fields, the `OptimizeResult` has `v`, an array of multipliers for each constraint and then one for the
    bounds, signed as in `trust-constr`, and `result`, the `optihandle.Result`.
    """
    x0 = np.asarray(x0, dtype=float)
    parts = [_standard_form(constraint, k, x0) for k, constraint in enumerate(_listed(constraints))]
    linear = [part for part in parts if part.function is None]
    nonlinear = [part for part in parts if part.function is not None]
    if not callable(hess):
        hess = _from_products(hessp) if callable(hessp) else None

    handle = Handle(x0.size)
    handle.set_nonlinear_objective(
        lambda x: _unwrapped(fun(x, *args)), (lambda x: jac(x, *args)) if callable(jac) else None
    )
    if bounds is not None:
        handle.set_bounds(*_bounds(bounds, x0.size))
    if linear:
        handle.set_linear_constraints(_stack([part.matrix for part in linear]), *_sides(linear))
    if nonlinear:
        _set_nonlinear_constraints(handle, nonlinear)
    if hess is not None and all(part.hessian for part in nonlinear):
        handle.set_lagrangian_hessian(_lagrangian_hessian(lambda x: hess(x, *args), nonlinear))

    options = {_OPTION_NAMES.get(name, name): value for name, value in options.items() if value is not None}
    if "verbose" in options:
        options["verbose"] = bool(options["verbose"])
    if callback is not None:
        options["callback"] = _iteration_hook(callback)
    result = handle.solve(x0, check=False, **options)
    answer = _optimize_result(result, parts, has_bounds=bounds is not None)
    if callable(jac):
        answer.jac = np.array(jac(result.x.copy(), *args))
    return answer


def _listed(constraints: Any) -> Iterable[Any]:
    if isinstance(constraints, Iterable) and not isinstance(constraints, dict):
        return constraints
    return [] if constraints is None else [constraints]


def _unwrapped(value: Any) -> Any:
    """SciPy takes an array with one entry for a number."""
    array = np.asarray(value)
    return array.item() if array.size == 1 else array


def _bounds(bounds: Any, nvar: int) -> tuple[Any, Any]:
    if hasattr(bounds, "lb"):
        sides = bounds.lb, bounds.ub
    else:
        pairs = list(bounds) or [(None, None)]
        sides = (
            [-np.inf if low is None else _unwrapped(low) for low, _ in pairs],
            [np.inf if high is None else _unwrapped(high) for _, high in pairs],
        )
    return _spread(sides[0], nvar, "bounds"), _spread(sides[1], nvar, "bounds")


def _spread(side: Any, length: int, owner: str) -> Reals:
    values = np.asarray(side, dtype=float).ravel()
    if values.size not in (1, length):
        raise ShapeError(f"{owner}: {values.size} limits were given for {length} values")
    return np.broadcast_to(values, length)


def _standard_form(constraint: Any, number: int, x0: Reals) -> _Constraint:
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    name = f"constraint {number}"
    if isinstance(constraint, LinearConstraint):
        lower, upper = (_spread(side, constraint.A.shape[0], name) for side in (constraint.lb, constraint.ub))
        return _Constraint(lower, upper, matrix=constraint.A)
    if isinstance(constraint, NonlinearConstraint):
        function, jacobian, hessian, args = constraint.fun, constraint.jac, constraint.hess, ()
        sides = constraint.lb, constraint.ub
    elif isinstance(constraint, dict) and "fun" in constraint:
        kind = str(constraint.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise VectorError(f"{name} has the type {constraint.get('type')!r}, not 'eq' or 'ineq'")
        function, jacobian, hessian = constraint["fun"], constraint.get("jac"), None
        args, sides = constraint.get("args", ()), (0.0, 0.0 if kind == "eq" else np.inf)
    else:
        raise VectorError(f"{name} is no LinearConstraint, NonlinearConstraint or dict with a 'fun'")
    size = np.size(function(x0.copy(), *args))
    # One x serves all constraints in turn, and a function may write to its argument.
    return _Constraint(
        _spread(sides[0], size, name),
        _spread(sides[1], size, name),
        function=lambda x: np.ravel(function(x.copy(), *args)),
        jacobian=(lambda x: jacobian(x.copy(), *args)) if callable(jacobian) else None,
        hessian=hessian if callable(hessian) else None,
    )


def _sides(parts: list[_Constraint]) -> tuple[Reals, Reals]:
    return np.concatenate([part.lower for part in parts]), np.concatenate([part.upper for part in parts])


def _split(values: Reals, parts: list[_Constraint]) -> list[Reals]:
    return np.split(values, np.cumsum([len(part.lower) for part in parts])[:-1])


def _stack(matrices: list[Any]) -> Any:
    from scipy import sparse

    if any(map(sparse.issparse, matrices)):
        return sparse.vstack(
            [m if sparse.issparse(m) else sparse.coo_array(np.atleast_2d(m)) for m in matrices]
        )
    return np.vstack(matrices)


def _set_nonlinear_constraints(handle: Handle, parts: list[_Constraint]) -> None:
    def values(x: Reals) -> Reals:
        return np.concatenate([part.function(x) for part in parts])

    def jacobian(x: Reals) -> Any:
        return _stack([part.jacobian(x) for part in parts])

    complete = all(part.jacobian for part in parts)
    handle.set_nonlinear_constraints(values, *_sides(parts), jacobian if complete else None)


def _from_products(hessp: Callable[..., Any]) -> Callable[..., Reals]:
    return lambda x, *args: np.array([hessp(x.copy(), unit, *args) for unit in np.eye(len(x))])


def _lagrangian_hessian(
    objective: Callable[[Reals], Any], parts: list[_Constraint]
) -> Callable[[Reals, float, Reals], Any]:
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator

    def explicit(matrix: Any) -> Any:
        if isinstance(matrix, LinearOperator):
            return matrix @ np.eye(matrix.shape[1])
        return sparse.csr_array(matrix) if sparse.issparse(matrix) else np.atleast_2d(matrix)

    def hessian(x: Reals, sigma: float, weights: Reals) -> Any:
        total = sigma * explicit(objective(x.copy()))
        for part, own in zip(parts, _split(weights, parts), strict=False):
            total = total + explicit(part.hessian(x.copy(), own))
        return total

    return hessian


def _iteration_hook(callback: Callable[..., Any]) -> Callable[[Any], bool]:
    """Calls `callback` after each step, in the one of SciPy's three styles that its signature shows."""
    from scipy.optimize import OptimizeResult

    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:
        parameters = inspect.signature(lambda xk: None).parameters
    required = sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in parameters.values()
    )

    def hook(iterate: Any) -> bool:
        if iterate.iteration == 0:
            return False
        state = OptimizeResult(x=iterate.x, fun=iterate.objective, nit=iterate.iteration)
        try:
            if set(parameters) == {"intermediate_result"}:
                callback(intermediate_result=state)
            elif required == 2:
                return bool(callback(iterate.x, state))
            else:
                callback(iterate.x)
        except StopIteration:
            return True
        return False

    return hook


def _optimize_result(result: Result, parts: list[_Constraint], has_bounds: bool) -> Any:
    from scipy.optimize import OptimizeResult

    linear = iter(_split(-result.duals.linear, [part for part in parts if part.function is None]))
    nonlinear = iter(_split(-result.duals.nonlinear, [part for part in parts if part.function is not None]))
    multipliers = [next(linear if part.function is None else nonlinear) for part in parts]
    status = _STATUS_CODES[str(result.status)]
    return OptimizeResult(
        x=np.array(result.x),
        fun=result.objective,
        success=status == 0,
        status=status,
        message=result.message,
        nit=result.iterations,
        nfev=result._counts["objective_evaluations"],
        njev=result._counts["gradient_evaluations"],
        nhev=result._counts["hessian_evaluations"],
        v=multipliers + [-result.duals.bounds] * has_bounds,
        result=result,
    )
