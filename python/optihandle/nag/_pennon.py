"""E04SVF, with monitoring by re-entry."""

from __future__ import annotations

import functools
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Reals, integer
from .._result import Duals, Iteration, Result
from ._arguments import reals, require_length
from ._errors import NagAlgorithmicMajorWarning, NagAlgorithmicWarning, NagValueError, routine, signal
from ._handle import NagHandle, opened
from ._log import Log
from ._measures import by_kind
from ._multipliers import Layout
from ._pauses import SteppedSolve
from ._units import FileObjManager

_NAME = "handle_solve_pennon"
_CODES = {
    "stopped": (NagAlgorithmicMajorWarning, 20),
    "iteration_limit": (NagAlgorithmicMajorWarning, 22),
    "time_limit": (NagAlgorithmicMajorWarning, 23),
    "stalled": (NagAlgorithmicMajorWarning, 24),
    "inaccurate": (NagAlgorithmicWarning, 50),
    "infeasible": (NagValueError, 53),
    "locally_infeasible": (NagValueError, 53),
    "unbounded": (NagValueError, 54),
}
_CODES_BEFORE_ITERATING = {"infeasible": 51, "unbounded": 52}
_COUNTS = (
    "iterations",
    "newton_steps",
    "line_search_steps",
    "objective_evaluations",
    "gradient_evaluations",
    "hessian_evaluations",
)


class PennonResult(NamedTuple):
    x: Reals
    u: Reals
    uc: Reals
    ua: Reals
    rinfo: Reals
    stats: Reals
    inform: int


class PennonSolve:
    """One solve, over all its pauses. It keeps no reference to the `NagHandle`, which may thus be dropped."""

    def __init__(self, handle: NagHandle, start: Any, method: str, log: Log) -> None:
        model = handle.model
        self.layout, self._log, self._arrays = Layout(handle), log, model._core.export()
        self._frequency = model.get_option("monitor_frequency")
        self._dimacs = model.get_option("dimacs_measures") != "no" and not handle.chosen
        self._clock = {"no": float, "cpu": time.process_time}.get(
            model.get_option("stats_time"), time.perf_counter
        )
        self._began, self._solving_time = self._clock(), 0.0
        # On a copy, a solve that was abandoned and is still winding down cannot lock the handle's options.
        self._solve = functools.partial(model.copy()._solve, start, method, {})
        self._steps = SteppedSolve(self._solve) if self._frequency else None
        self._history: list[Iteration] = []

    def advance(self, stop: bool) -> Result | tuple[Reals, Duals]:
        """Runs to the end, or to the next pause and its point."""
        resumed = self._clock()
        try:
            if self._steps is None:
                return self._solve(self._see if self._log.shows_iterations else None)
            while not isinstance(event := self._steps.advance(stop), Result):
                record, x, duals = event
                self._see(record, x, duals)
                if not stop and record.iteration % self._frequency == 0:
                    return x, duals
            return event
        finally:
            self._solving_time += self._clock() - resumed

    def abandon(self) -> None:
        if self._steps:
            self._steps.abandon()

    def _see(self, record: Iteration, x: Reals, duals: Duals) -> bool:
        self._history.append(record)
        self._log.iteration(record)
        return False

    def outputs(self, state: Result | tuple[Reals, Duals], wanted: dict[str, Reals]) -> PennonResult:
        """The routine's results at a pause or at the end, with the multipliers whose arrays are not empty."""
        rinfo, stats = np.zeros(32), np.zeros(32)
        if isinstance(state, Result):
            x, duals, history, residuals = state.x, state.duals, list(state.history), state.residuals
            rinfo[:4] = state.objective, residuals.stationarity, residuals.feasibility, residuals.gap
            rinfo[17:23] = residuals.dimacs if residuals.dimacs and self._dimacs else 0
            stats[:6] = [state._counts[name] for name in _COUNTS]
        else:
            (x, duals), history, last = state, self._history, self._history[-1]
            rinfo[:4] = last.objective, last.optimality, last.feasibility, last.complementarity
            stats[:2] = last.iteration, sum(record.inner_steps for record in history)
        scale = 1 + abs(rinfo[0])
        change = abs(history[-1].objective - history[-2].objective) if len(history) > 1 else 0.0
        rinfo[[4, 9, 10]] = history[-1].penalty if history else 0
        with np.errstate(invalid="ignore", over="ignore"):
            rinfo[5:9] = change / scale, rinfo[3], change, rinfo[3] * scale
            rinfo[11:17] = by_kind(self._arrays, x, duals)
        stats[7:9] = self._clock() - self._began, self._solving_time

        multipliers = {"u": self.layout.u(duals), "ua": self.layout.ua(duals)}
        if isinstance(state, Result):
            self._log.end(state, multipliers)
        u, ua = (multipliers[name][: len(wanted[name])] for name in ("u", "ua"))
        return PennonResult(np.array(x), u, np.zeros(0), ua, rinfo, stats, int(not isinstance(state, Result)))


@routine
def handle_solve_pennon(
    handle: NagHandle,
    x: ArrayLike,
    inform: int = 0,
    u: ArrayLike | None = None,
    uc: ArrayLike | None = None,
    ua: ArrayLike | None = None,
    io_manager: FileObjManager | None = None,
    *,
    method: str = "penalty",
) -> PennonResult:
    """E04SVF: solves a QP, an SDP or a problem with bilinear matrix inequalities, from `x`.

    `u` and `ua` are returned if arrays of the right length are passed. With `Monitor Frequency` set, the call
    returns at each pause with `inform` = 1; call again with `inform` = 1 to go on, or 0 to stop.
    `method` is not NAG's: it is that of `Handle.solve`.
    """
    if opened(handle).gradient is not None or handle.nonlinear:
        raise NagValueError(
            "this solver takes no nonlinear objective or constraints; use handle_solve_ipopt", 2
        )
    if handle.running or handle.solver not in (None, _NAME):
        raise NagValueError(
            "a solve is under way" if handle.running else "the other solver has used the handle", 3
        )
    point = reals("x", x, 21)
    require_length("x", point, handle.model.nvar)
    layout = handle.paused.layout if handle.paused else Layout(handle)
    wanted = {name: layout.checked(name, value) for name, value in (("u", u), ("uc", uc), ("ua", ua))}
    stop = integer("inform", inform) == 0 and handle.paused is not None

    solve = handle.paused or _begin(handle, _start(handle, layout, point, wanted), method, io_manager)
    handle.running, handle.paused = True, None
    try:
        state = solve.advance(stop)
    except BaseException:
        solve.abandon()
        raise
    finally:
        handle.running = False
    handle.solver = _NAME
    if not isinstance(state, Result):
        handle.paused = solve
        return solve.outputs(state, wanted)

    handle.last_duals = state.duals
    outputs, status = solve.outputs(state, wanted), "stopped" if stop else str(state.status)
    if status != "optimal":
        kind, errno = _CODES[status]
        errno = errno if state.iterations else _CODES_BEFORE_ITERATING.get(status, errno)
        signal(kind, _NAME, "the caller stopped the solve" if stop else state.message, errno, outputs)
    return outputs


def _start(handle: NagHandle, layout: Layout, x: Reals, given: dict[str, Reals]) -> Any:
    option = handle.model.get_option
    duals = handle.last_duals if option("initial_u") == "keep_previous" else None
    if option("initial_u") == "user" and (given["u"].size or given["ua"].size):
        duals = layout.duals(given["u"], given["ua"])
    if option("initial_x") == "automatic":
        return None if duals is None else (np.zeros(len(x)), duals)
    return x.copy() if duals is None else (x.copy(), duals)


def _begin(handle: NagHandle, start: Any, method: str, io_manager: FileObjManager | None) -> PennonSolve:
    summary = handle.summary()
    bilinear = [bilinear for _, _, bilinear in summary["blocks"]]
    is_linear_sdp = bilinear and not any(bilinear) and summary["objective"] != "quadratic"
    handle.chosen = {} if is_linear_sdp else {"dimacs_measures": "no"}
    log = Log(handle, _NAME, io_manager)
    log.begin(handle, f"E04SVF by optihandle, method {method}")
    return PennonSolve(handle, start, method, log)
