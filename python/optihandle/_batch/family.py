"""Families: one model with many values of its vectors."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _arrays, _core, _errors
from .._arrays import Reals
from .._result import STATUSES, Duals, Status
from .progress import progress_bar

if TYPE_CHECKING:
    from .._handle import Handle

#: In the order in which the core takes them.
_VECTORS = ("c", "lower", "upper", "row_lower", "row_upper")
_STATUS_OBJECTS = np.array(STATUSES, dtype=object)
#: Dask warns of tasks above 10 MB.
_CHUNK_BYTES = 4 << 20
_CHUNKS_PER_WORKER = 8


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult:
    """The answers of `Handle.solve_many`. Row `k` of each array belongs to member `k`."""

    x: Reals
    objective: Reals
    #: `Status` objects, so that `status == "optimal"` is a mask.
    status: NDArray[np.object_]
    iterations: NDArray[np.int64]
    duals: Duals
    #: Why each member with the status `error` has no answer, by position.
    errors: dict[int, Exception]

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        counts = ((status, np.count_nonzero(self.status == status.value)) for status in Status)
        tally = "".join(f", {count} {status}" for status, count in counts if count)
        return f"<BatchResult of {len(self)} problems in {self.x.shape[1]} variables{tally}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "version": _errors.VERSION, "duals": tuple(self.duals)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_errors.check_version(state, "the pickled result"), duals=Duals(*state["duals"]))
        del vars(self)["version"]


class _Answers(NamedTuple):
    """The arrays that the core fills."""

    x: Reals
    duals: Reals
    objective: Reals
    status: NDArray[np.uint8]
    iterations: NDArray[np.int64]


@dataclass
class _Members:
    """Rows of the vectors that vary. As an object it is opaque to Dask, which searches lists for futures."""

    count: int
    vectors: list[Reals | None]

    def part(self, first: int, size: int) -> _Members:
        rows = slice(first, first + size)
        return _Members(min(size, self.count - first), [v if v is None else v[rows] for v in self.vectors])


class _Job:
    """Solves members of one family. Each process analyses the model at its first use."""

    def __init__(self, handle: Handle, method: str, options: dict[str, Any], varying: list[bool]) -> None:
        self._arguments = handle, method, options, varying
        self._family: _core.Family | None = None
        model = handle._core.summary()
        self._nvar = model["nvar"]
        self._dual_shapes: list[tuple[int, ...]] = [
            (model[key],) for key in ("nvar", "nrows", "nonlinear_rows")
        ]
        self._dual_shapes += [
            (order,) if diagonal else (order, order) for order, diagonal, _ in model["blocks"]
        ]
        self._dual_count = sum(map(math.prod, self._dual_shapes))
        self.answer_bytes: int = 8 * (self._nvar + self._dual_count + 3)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, self._arguments

    def __call__(
        self, members: _Members, report: Callable[[int], object] | None = None
    ) -> tuple[_Answers, dict[int, Exception]]:
        if self._family is None:
            handle, method, options, varying = self._arguments
            self._family = _core.Family(handle._core, method, options, varying)
        answers = self.allocate(members.count)
        # Dask hands over views into its messages, which need not be aligned.
        vectors = [v if v is None else _arrays.reals("a chunk", v) for v in members.vectors]
        return answers, dict(self._family.solve(vectors, answers, report))

    def allocate(self, count: int) -> _Answers:
        _core.ensure_fits(count * self.answer_bytes, "holding the family's answers")
        x, duals = np.empty((count, self._nvar)), np.empty((count, self._dual_count))
        return _Answers(x, duals, np.empty(count), np.empty(count, np.uint8), np.empty(count, np.int64))

    def result(self, answers: _Answers, errors: dict[int, Exception]) -> BatchResult:
        parts, end = [], 0
        for shape in self._dual_shapes:
            start, end = end, end + math.prod(shape)
            parts.append(answers.duals[:, start:end].reshape(len(answers.x), *shape))
        duals = Duals(parts[0], parts[1], parts[2], parts[3:])
        status = _STATUS_OBJECTS[answers.status]
        return BatchResult(answers.x, answers.objective, status, answers.iterations, duals, errors)


def solve_many(
    handle: Handle,
    *,
    threads: int | None = None,
    executor: object = None,
    progress: bool | None = None,
    method: str = "auto",
    **arguments: Any,
) -> BatchResult:
    return handle._core.while_solving(lambda: _solve(handle, threads, executor, progress, method, arguments))


def _solve(
    handle: Handle,
    threads: int | None,
    executor: object,
    progress: bool | None,
    method: str,
    arguments: dict[str, Any],
) -> BatchResult:
    shared, members = _split(handle, {name: arguments.pop(name, None) for name in _VECTORS})
    # Like the handle's own, it does not act in a family.
    arguments.pop("callback", None)
    if threads is not None or executor is not None:
        arguments["threads"] = 1 if threads is None else threads
    _core.checked_threads(str(method), arguments)
    job = _Job(shared, str(method), arguments, [vector is not None for vector in members.vectors])
    with progress_bar(members.count, progress) as report:
        answers, errors = (
            job(members, report) if executor is None else _spread(job, members, executor, report)
        )
    return job.result(answers, errors)


def _split(handle: Handle, given: dict[str, ArrayLike | None]) -> tuple[Handle, _Members]:
    """A private handle with the vectors that hold for all members, and the stacks of the others."""
    nvar, nrows = handle._core.sizes()
    stacks = {name: _stack(name, value) for name, value in given.items() if _is_stack(value)}
    if not stacks:
        raise _errors.ShapeError(
            f"solve_many needs a 2-D array, a row for each problem, for one of {', '.join(_VECTORS)}"
        )
    count = len(next(iter(stacks.values())))
    for name, stack in stacks.items():
        expected = count, nrows if name.startswith("row") else nvar
        if stack.shape != expected:
            message = f"{name} has shape {stack.shape}, but {expected} is needed: a row for each problem"
            raise _errors.ShapeError(message, argument=name, shape=stack.shape, expected=expected)
    common = {name: value for name, value in given.items() if value is not None and name not in stacks}
    # A new side may cross the handle's other side, where the members replace that too.
    for lower, upper in _VECTORS[1:3], _VECTORS[3:]:
        if lower in common and upper in stacks:
            common[upper] = np.inf
        elif upper in common and lower in stacks:
            common[lower] = -np.inf
    return handle.updated(**common), _Members(count, [stacks.get(name) for name in _VECTORS])


def _stack(name: str, value: Any) -> Reals:
    if name != "c":
        value = _arrays.filled(name, value, -np.inf if name.endswith("lower") else np.inf)
    return _arrays.reals(name, value)


def _is_stack(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(np.iterable(item) for item in value[:1])
    return np.ndim(value) > 1


def _spread(
    job: _Job, members: _Members, executor: object, report: Callable[[int], object] | None
) -> tuple[_Answers, dict[int, Exception]]:
    from .executors import workers_of

    workers = workers_of(executor)
    member_bytes = max(job.answer_bytes, sum(v[:1].nbytes for v in members.vectors if v is not None))
    size = max(1, min(_CHUNK_BYTES // member_bytes, members.count // (_CHUNKS_PER_WORKER * workers.count)))
    chunks = (members.part(first, size) for first in range(0, members.count, size))
    answers, errors, done = job.allocate(members.count), {}, 0
    with contextlib.closing(workers.run(job, chunks)) as finished:
        for number, (part, failures) in finished:
            first = number * size
            for name in _Answers._fields:
                getattr(answers, name)[first : first + size] = getattr(part, name)
            errors.update({first + position: error for position, error in failures.items()})
            done += len(part.x)
            if report is not None:
                report(done)
    return answers, dict(sorted(errors.items()))
