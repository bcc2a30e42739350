"""E04STF, on the nonlinear method."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Reals
from .._errors import StartError
from .._result import Duals, Iteration
from ._arguments import reals, require_length
from ._callbacks import Callbacks
from ._errors import (
    NagAlgorithmicMajorWarning,
    NagAlgorithmicWarning,
    NagCallbackTerminateWarning,
    NagValueError,
    UserCallbackTerminate,
    one_based_message,
    routine,
    signal,
)
from ._handle import NagHandle, opened
from ._log import Log
from ._multipliers import Layout
from ._patterns import LAGRANGIAN, OBJECTIVE
from ._units import FileObjManager

_NAME = "handle_solve_ipopt"
_CODES = {
    "stopped": (NagCallbackTerminateWarning, 20),
    "iteration_limit": (NagAlgorithmicMajorWarning, 22),
    "time_limit": (NagAlgorithmicMajorWarning, 23),
    "stalled": (NagAlgorithmicMajorWarning, 24),
    "inaccurate": (NagAlgorithmicWarning, 50),
    "infeasible": (NagValueError, 51),
    "locally_infeasible": (NagValueError, 51),
    "unbounded": (NagValueError, 54),
}
_DIVERGED = 1e20
"""A solve that stalls with an x this large counts as unbounded, as in IPOPT."""


class IpoptResult(NamedTuple):
    x: Reals
    u: Reals
    rinfo: Reals
    stats: Reals


@routine
def handle_solve_ipopt(
    handle: NagHandle,
    x: ArrayLike,
    objfun: Callable[..., Any] | None = None,
    objgrd: Callable[..., Any] | None = None,
    confun: Callable[..., Any] | None = None,
    congrd: Callable[..., Any] | None = None,
    hess: Callable[..., Any] | None = None,
    monit: Callable[..., Any] | None = None,
    u: ArrayLike | None = None,
    data: Any = None,
    io_manager: FileObjManager | None = None,
) -> IpoptResult:
    """E04STF: solves a nonlinear program from `x`. Callbacks get `data` last, unless it is None.

    objfun(x, inform) returns (fx, inform), and confun(x, ncnln, inform) returns (gx, inform).
    objgrd(x, fdx, inform), congrd(x, gdx, inform) and hess(x, idf, sigma, lamda, hx, inform) fill their
    array and return inform, which is negative where x cannot be evaluated. monit(x, u, rinfo, stats) sees
    each iterate. A callback stops the solve by raising `utils.UserCallbackTerminate`.
    """
    _check_phase(handle)
    start, layout = reals("x", x, 21).copy(), Layout(handle)
    require_length("x", start, handle.model.nvar)
    nnzu = layout.lengths["u"] if u is None else len(layout.checked("u", u))
    exact = _uses_hessians(handle)
    callbacks = Callbacks(handle, data, objfun=objfun, objgrd=objgrd, confun=confun, congrd=congrd, hess=hess)
    model, log, began = callbacks.model(exact), Log(handle, _NAME, io_manager), time.perf_counter()

    def outputs(x: Reals, u: Reals, iterations: int, objective: float, *errors: float) -> IpoptResult:
        rinfo, stats = np.zeros(32), np.zeros(32)
        rinfo[:5] = objective, *errors, max(errors)
        stats[[0, 7]] = iterations, time.perf_counter() - began
        stats[[3, 4, 18, 19, 20]] = [
            callbacks.calls[n] for n in ("hess", "objgrd", "objfun", "confun", "congrd")
        ]
        return IpoptResult(np.array(x), u[:nnzu], rinfo, stats)

    latest = outputs(start, np.zeros(nnzu), 0, *[np.nan] * 4)

    def see(record: Iteration, x: Reals, duals: Duals) -> bool:
        nonlocal latest
        errors = record.feasibility, record.optimality, record.complementarity
        latest = outputs(x, layout.u(duals), record.iteration, record.objective, *errors)
        log.iteration(record)
        if monit is not None:
            monit(*latest, *callbacks.extra)
        return False

    if "hessian_mode" in handle.chosen or handle.model.get_option("hessian_mode") == "auto":
        handle.chosen = {"hessian_mode": "exact" if exact else "approximate"}
    log.begin(handle, "E04STF by optihandle, method nonlinear")
    handle.running = True
    try:
        result = model._solve(start, "nonlinear", _options(handle), see)
    except (UserCallbackTerminate, StartError) as error:
        handle.solver = _NAME
        if isinstance(error, StartError):
            signal(NagAlgorithmicMajorWarning, _NAME, one_based_message(error), 25, latest)
        else:
            signal(NagCallbackTerminateWarning, _NAME, "a callback stopped the solve", 20, latest)
        return latest
    finally:
        handle.running = False

    handle.solver, residuals, multipliers = _NAME, result.residuals, layout.u(result.duals)
    errors = residuals.feasibility, residuals.stationarity, residuals.gap
    latest = outputs(result.x, multipliers, result.iterations, result.objective, *errors)
    log.end(result, {"u": multipliers})
    if (status := str(result.status)) != "optimal":
        kind, errno = _CODES[
            "unbounded" if status == "stalled" and abs(result.x).max() >= _DIVERGED else status
        ]
        signal(kind, _NAME, result.message, errno, latest)
    return latest


def _check_phase(handle: NagHandle) -> None:
    if opened(handle).busy:
        raise NagValueError("a solve is under way", 2)
    if handle.summary()["blocks"]:
        raise NagValueError("this solver takes no matrix inequalities; use handle_solve_pennon", 2)
    if handle.solver not in (None, _NAME):
        raise NagValueError("the other solver has used the handle", 3)


def _uses_hessians(handle: NagHandle) -> bool:
    """Whether second derivatives are exact. If so, each nonlinear function must have its pattern."""
    mode = handle.model.get_option("hessian_mode")
    needed = [OBJECTIVE] * (handle.gradient is not None) + list(range(1, handle.ncnln + 1))
    if mode == "approximate" or (mode == "auto" and needed and not handle.hessians):
        return False
    missing = [idf for idf in needed if idf not in handle.hessians]
    if missing and LAGRANGIAN not in handle.hessians:
        owner = f"nonlinear constraint {missing[0]}" if missing[0] else "the objective"
        raise NagValueError(f"the Hessian of {owner} has no pattern; see handle_set_nlnhess", 6)
    return True


def _options(handle: NagHandle) -> dict[str, Any]:
    """Of NAG's three tolerances, this solver reads only the first."""
    given = handle.model._core.given_options()
    return {"tolerance": given.get("stop_tolerance_1"), "stop_tolerance_feasibility": None}
