"""The solvers' two logs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._arrays import Reals
from .._result import Iteration, Result
from ._handle import NagHandle
from ._options import listing
from ._print import overview
from ._units import FileObjManager, Output

OUTCOME, ITERATIONS = 1, 2
"""The print levels from which these are shown."""


class Log:
    """Writes to `Print File` and `Monitoring File`, each as far as its level allows."""

    def __init__(self, handle: NagHandle, routine: str, io_manager: FileObjManager | None) -> None:
        option = handle.model.get_option
        self._solution = option("print_solution")
        self._outputs = [
            (Output(option(f"{log}_file"), routine, io_manager), option(f"{log}_level"))
            for log in ("print", "monitoring")
            if option(f"{log}_file") >= 0 and option(f"{log}_level") > 0
        ]
        self.shows_iterations = any(level >= ITERATIONS for _, level in self._outputs)

    def _write(self, least_level: int, lines: Iterable[str]) -> None:
        outputs = [output for output, level in self._outputs if level >= least_level]
        lines = list(lines) if outputs else []
        for output in outputs:
            output.write(lines)

    def begin(self, handle: NagHandle, title: str) -> None:
        self._write(OUTCOME, [title])
        self._write(ITERATIONS, overview(handle))
        if handle.model.get_option("print_options"):
            self._write(ITERATIONS, listing(handle))
        headings = "objective", "optimality", "feasibility", "complement.", "penalty", "inner"
        self._write(ITERATIONS, ["", " iter {:>16} {:>11} {:>12} {:>12} {:>11} {:>6}".format(*headings)])

    def iteration(self, record: Iteration) -> None:
        self._write(ITERATIONS, ["{:5} {:16.8e} {:11.2e} {:12.2e} {:12.2e} {:11.2e} {:6}".format(*record)])

    def end(self, result: Result, multipliers: dict[str, Reals]) -> None:
        self._write(OUTCOME, [f"Status: {result.message}", f"Final objective value {result.objective:.9e}"])
        self._write(ITERATIONS, _measures(result))
        vectors = {} if self._solution == "no" else {"x": result.x}
        if self._solution in ("yes", "all"):
            vectors |= multipliers
        for name, vector in vectors.items():
            self._write(OUTCOME, (f"  {name}({k}) = {value:.8e}" for k, value in enumerate(vector, 1)))


def _measures(result: Result) -> Iterator[str]:
    residuals = result.residuals
    errors = {
        "optimality": residuals.stationarity,
        "feasibility": residuals.feasibility,
        "gap": residuals.gap,
    }
    errors |= {f"DIMACS error {k}": error for k, error in enumerate(residuals.dimacs or (), 1)}
    yield from (f"  {name:24}{error:10.2e}" for name, error in errors.items())
    yield from (f"  {name.replace('_', ' '):24}{count:10}" for name, count in result._counts.items() if count)
