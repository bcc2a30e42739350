"""What a solve returns."""

from __future__ import annotations

import enum
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from . import _errors
from ._arrays import Reals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from . import _core

T = TypeVar("T")


class Status(str, enum.Enum):
    """How a solve ended. A status equals its name in lower case, as in `status == "optimal"`."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LOCALLY_INFEASIBLE = "locally_infeasible"
    INACCURATE = "inaccurate"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    #: Only in a batch: this member could not be read or posed.
    ERROR = "error"

    def __new__(cls, value: str) -> Status:
        member = str.__new__(cls, value)
        member._value_ = value
        return member

    def __str__(self) -> str:
        return str.__str__(self)


#: In the order of the core's statuses.
STATUSES = tuple(Status)

_EXCEPTIONS: dict[Status, type[_errors.SolveError]] = {
    Status.INFEASIBLE: _errors.InfeasibleError,
    Status.UNBOUNDED: _errors.UnboundedError,
    Status.LOCALLY_INFEASIBLE: _errors.LocallyInfeasibleError,
    Status.STALLED: _errors.StalledError,
    Status.ITERATION_LIMIT: _errors.IterationLimitError,
    Status.TIME_LIMIT: _errors.TimeLimitError,
    Status.STOPPED: _errors.StoppedError,
}


class Duals(NamedTuple):
    """Multipliers with `∇f − bounds − Bᵀ linear − Jᵀ nonlinear − Σₖ ⟨matrix[k], ∂Aᵏ/∂x⟩ = 0`.

    When minimising, a positive one belongs to a lower bound and a negative one to an upper bound.
    """

    bounds: Reals
    linear: Reals
    nonlinear: Reals
    #: One symmetric matrix for each inequality, or a vector for a diagonal block of an SDPA file.
    matrix: list[Reals]


class Residuals(NamedTuple):
    """The relative errors of a result, measured on the model as it was given."""

    feasibility: float
    stationarity: float
    gap: float
    #: The six DIMACS errors, for linear matrix inequalities.
    dimacs: tuple[float, ...] | None


class Iteration(NamedTuple):
    """One line of the log, in the solver's own measures."""

    iteration: int
    objective: float
    optimality: float
    feasibility: float
    complementarity: float
    #: The penalty or barrier parameter.
    penalty: float
    inner_steps: int


class Iterate(NamedTuple):
    """What the option `callback` is given: the fields of an `Iteration`, and the current point."""

    iteration: int
    objective: float
    optimality: float
    feasibility: float
    complementarity: float
    penalty: float
    inner_steps: int
    x: Reals
    duals: Duals


class _field(Generic[T]):
    """An attribute that is fetched at its first use.

    Before Python 3.12, `functools.cached_property` takes one lock for all instances, which is slow and
    which `fork` can copy in a held state.
    """

    def __init__(self, fetch: Callable[[Any], T]) -> None:
        self._fetch = fetch
        self.__doc__ = fetch.__doc__

    def __get__(self, result: Result | None, owner: type | None = None) -> T:
        if result is None:
            return self  # type: ignore[return-value]
        value: T = vars(result).setdefault(self._fetch.__name__, self._fetch(result))
        return value


class Result:
    """The outcome of a solve. Without success, `x` is still the best iterate."""

    #: Why a member of a batch has the status `error`.
    error: Exception | None = None

    def __init__(self, solution: _core.Solution) -> None:
        self._solution = solution

    @_field
    def status(self) -> Status:
        """How the solve ended."""
        return STATUSES[self._solution.status]

    @_field
    def message(self) -> str:
        """The status in a sentence, with its cause where one is known."""
        return self._solution.message

    @_field
    def x(self) -> Reals:
        """The variables."""
        return self._solution.x

    @_field
    def objective(self) -> float:
        """The objective at `x`, with its constant."""
        return self._solution.objective

    @_field
    def iterations(self) -> int:
        """The number of iterations; for `penalty`, of outer iterations."""
        return self._counts["iterations"]

    @_field
    def duals(self) -> Duals:
        """The multipliers."""
        return Duals(*self._solution.duals)

    @_field
    def residuals(self) -> Residuals:
        """The relative errors of `x` and `duals`."""
        return _residuals(*self._solution.residuals)

    @_field
    def certificate(self) -> Duals | Reals | None:
        """Farkas multipliers if the status is `infeasible`, a ray if it is `unbounded`, else None."""
        return _certificate(self._solution.certificate)

    @_field
    def history(self) -> tuple[Iteration, ...]:
        """The iterations, from the starting point on."""
        return tuple(map(Iteration._make, self._solution.history))

    @_field
    def method(self) -> str:
        """The method that was used."""
        return self._solution.method

    @_field
    def is_global(self) -> bool:
        """Whether an optimum is known to be global."""
        return self._solution.is_global

    @_field
    def seconds(self) -> float:
        """The wall-clock time of the solve."""
        return self._solution.seconds

    @_field
    def _counts(self) -> dict[str, int]:
        return self._solution.counts

    @_field
    def _names(self) -> tuple[str, ...]:
        return tuple(self._solution.variable_names)

    def plot(self) -> Figure:
        """Draws the convergence history with Matplotlib."""
        from . import _plot

        return _plot.plot_result(self)

    def _check(self) -> None:
        """Warns of `inaccurate`, and raises for the other statuses but `optimal`."""
        if self.status is Status.INACCURATE:
            warnings.warn(_errors.InaccurateWarning(self.message, result=self), stacklevel=3)
        elif self.status is not Status.OPTIMAL:
            raise _EXCEPTIONS[self.status](self.message, result=self)

    def __repr__(self) -> str:
        x = np.array2string(self.x, threshold=8, precision=6, separator=", ", max_line_width=200)
        return (
            f"Result(status='{self.status}', objective={self.objective:.10g}, x={x}, "
            f"iterations={self.iterations}, method='{self.method}')"
        )

    def _repr_html_(self) -> str:
        from . import _display

        return _display.result_html(self)

    def __getstate__(self) -> dict[str, Any]:
        certificate = self.certificate
        return {
            "version": _errors.VERSION,
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "status": self.status.value,
            "duals": tuple(self.duals),
            "residuals": tuple(self.residuals),
            "certificate": tuple(certificate) if isinstance(certificate, Duals) else certificate,
            "history": [tuple(record) for record in self.history],
            "counts": self._counts,
            "names": self._names,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        _errors.check_version(state, "the pickled result")
        try:
            vars(self).update(
                {name: state[name] for name in _PLAIN_FIELDS},
                status=Status(state["status"]),
                duals=Duals(*state["duals"]),
                residuals=_residuals(*state["residuals"]),
                certificate=_certificate(state["certificate"]),
                history=tuple(map(Iteration._make, state["history"])),
                _counts=dict(state["counts"]),
                _names=tuple(state["names"]),
            )
        except (KeyError, TypeError, ValueError) as cause:
            raise _errors.FormatError(f"the pickled result is damaged: {cause!r}") from None


_PLAIN_FIELDS = ("message", "x", "objective", "iterations", "method", "is_global", "seconds", "error")


def _residuals(feasibility: float, stationarity: float, gap: float, dimacs: Any) -> Residuals:
    return Residuals(feasibility, stationarity, gap, None if dimacs is None else tuple(dimacs))


def _certificate(proof: Any) -> Duals | Reals | None:
    return Duals(*proof) if isinstance(proof, tuple) else proof


def failed(error: Exception) -> Result:
    """The entry in a batch for a member that could not be solved at all."""
    result = Result.__new__(Result)
    vars(result).update(
        status=Status.ERROR,
        error=error,
        message=str(error),
        x=np.empty(0),
        objective=np.nan,
        iterations=0,
        duals=Duals(np.empty(0), np.empty(0), np.empty(0), []),
        residuals=Residuals(np.inf, np.inf, np.inf, None),
        certificate=None,
        history=(),
        method="auto",
        is_global=False,
        seconds=0.0,
        _counts={},
        _names=(),
    )
    return result
