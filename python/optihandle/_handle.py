"""The problem handle."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _core, _parts
from ._arrays import MatrixLike, Reals
from ._errors import ArgumentTypeError, OptionTypeError
from ._result import Duals, Iterate, Iteration, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._batch import BatchResult

_NO_VALUE: Any = object()


class Handle:
    """An optimisation problem in `nvar` variables, which are free until they are given bounds.

        minimise    ½xᵀHx + cᵀx + constant,  or f(x)
        subject to  lower ≤ x ≤ upper,  lower ≤ Bx ≤ upper,  lower ≤ g(x) ≤ upper,
                    Σ xᵢxⱼQᵢⱼ + Σ xᵢAᵢ − A₀ ⪰ 0  for each block

    Indices are 0-based. A matrix is an array, nested lists, a SciPy sparse matrix or a triple
    `(values, (rows, columns))`. A bound is a vector, a scalar or None. Every setter copies its
    arguments, a call that fails changes nothing, and any thread may call any method.
    """

    __slots__ = ("__weakref__", "_callback", "_callbacks", "_core", "_nonlinear_calls")

    def __init__(self, nvar: int) -> None:
        self._attach(_core.Handle(_arrays.integer("nvar", nvar)))

    def _attach(self, core: _core.Handle) -> None:
        self._core = core
        self._callback: Callable[[Iterate], object] | None = None
        # The core refers to the nonlinear callbacks weakly, so that cycles through them are collected.
        self._callbacks: list[object] = []
        # What a pickle replays: a setter's name, its arguments, and the infinite bound size at the call.
        self._nonlinear_calls: list[tuple[str, tuple[Any, ...], float]] = []

    @classmethod
    def _wrap(cls, core: _core.Handle) -> Handle:
        handle = cls.__new__(cls)
        handle._attach(core)
        return handle

    def _derive(self, make: Callable[[], _core.Handle]) -> Handle:
        # Held first, since `close` on another thread may let go of them.
        callback, callbacks, calls = self._callback, self._callbacks, self._nonlinear_calls
        handle = self._wrap(make())
        handle._callback, handle._callbacks, handle._nonlinear_calls = callback, list(callbacks), list(calls)
        return handle

    @property
    def nvar(self) -> int:
        """The number of variables."""
        return self._core.sizes()[0]

    @property
    def nrows(self) -> int:
        """The number of linear constraints."""
        return self._core.sizes()[1]

    @property
    def name(self) -> str:
        """The problem's name in the file that it came from, or an empty string."""
        return str(self._core.summary()["name"])

    @property
    def variable_names(self) -> tuple[str, ...]:
        """The names that a file gave the variables, or an empty tuple."""
        return tuple(self._core.names()[2])

    @property
    def row_names(self) -> tuple[str, ...]:
        """The names that a file gave the linear constraints, or an empty tuple."""
        return tuple(self._core.names()[3])

    @property
    def objective_constant(self) -> float:
        """The constant term of the objective."""
        return float(self._core.summary()["constant"])

    def set_linear_objective(self, c: ArrayLike, constant: float = 0) -> None:
        """Sets the objective `cᵀx + constant`. A model has one objective."""
        self._core.check_editable()
        self._core.set_objective(None, _arrays.vector("c", c), _arrays.real("constant", constant))

    def set_quadratic_objective(
        self,
        H: MatrixLike,
        c: ArrayLike | None = None,
        constant: float = 0,
        *,
        shape: tuple[int, int] | None = None,
    ) -> None:
        """Sets the objective `½xᵀHx + cᵀx + constant`.

        `H` may be indefinite. It is given whole, or as a triple of its upper triangle.
        """
        nvar = self._core.check_editable()
        self._core.set_objective(
            None
            if H is None
            else _arrays.matrix("H", H, (nvar, nvar) if shape is None else _arrays.checked_shape(shape)),
            np.zeros(nvar) if c is None else _arrays.vector("c", c),
            _arrays.real("constant", constant),
        )

    def set_bounds(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        """Sets `lower ≤ x ≤ upper`, once. Magnitudes from `infinite_bound_size` up mean no bound."""
        self._core.set_bounds(*_parts.bounds(lower, upper, self._core.check_editable()))

    def set_linear_constraints(
        self,
        B: MatrixLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        shape: tuple[int, int] | None = None,
    ) -> int:
        """Sets `lower ≤ Bx ≤ upper`, once, and returns the number of rows. With no rows it does nothing.

        Equal bounds make an equality. A triple needs `shape` only if neither bound is a vector.
        """
        rows = _parts.constraints(B, lower, upper, shape, self._core.check_editable())
        return 0 if rows is None else self._core.set_linear_constraints(*rows)

    def add_matrix_inequality(
        self,
        A0: MatrixLike,
        A: Mapping[int, MatrixLike] | Sequence[MatrixLike] | Reals | None = None,
        *,
        shape: tuple[int, int] | None = None,
    ) -> int:
        """Adds `Σ xᵢA[i] − A0 ⪰ 0` and returns the block's number, from 0.

        `A` maps variables to symmetric matrices, or lists one for each variable. None is a zero matrix.
        `shape` is needed only if every matrix is a triple.
        """
        return self._core.add_inequality(*_parts.inequality(A0, A, shape, self._core.check_editable()))

    def add_bilinear_terms(self, block: int, Q: Mapping[tuple[int, int], MatrixLike]) -> None:
        """Adds `xᵢxⱼQ[i, j]` to an inequality for each pair in `Q`. A block takes one such call."""
        self._core.check_editable()
        block = _arrays.integer("block", block)
        self._core.add_bilinear_terms(block, _parts.bilinear_terms(Q, self._core.order_of(block)))

    def set_nonlinear_objective(
        self, f: Callable[[Reals], Any], gradient: Callable[[Reals], ArrayLike] | None = None
    ) -> None:
        """Sets the objective `f(x)`. Without `gradient`, differences are used."""
        self._set_nonlinear("set_objective", f, gradient)

    def set_nonlinear_constraints(
        self,
        g: Callable[[Reals], ArrayLike],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        jacobian: Callable[[Reals], MatrixLike] | None = None,
        pattern: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        """Sets `lower ≤ g(x) ≤ upper`. `jacobian(x)` returns a matrix, or the values for `pattern`."""
        self._set_nonlinear("set_constraints", g, lower, upper, jacobian, pattern)

    def set_lagrangian_hessian(
        self,
        hessian: Callable[[Reals, float, Reals], MatrixLike],
        pattern: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        """Sets `hessian(x, sigma, weights)`, which returns `σ∇²f + Σ weightsᵢ∇²gᵢ`."""
        self._set_nonlinear("set_hessian", hessian, pattern)

    def _set_nonlinear(self, setter: str, *arguments: Any) -> None:
        from . import _nonlinear

        self._core.check_editable()
        infinity = self._core.get_option("infinite_bound_size")
        kept = getattr(_nonlinear, setter)(self, *arguments)
        self._nonlinear_calls.append((setter, kept, infinity))

    def set_option(self, name: str, value: Any = _NO_VALUE) -> None:
        """Sets an option by its Python or NAG name, in any case. None or "default" resets it.

        Without `value`, `name` is a statement: `"Name = value"`, or `"Defaults"` to reset all.
        """
        if _names_callback(name):
            callback = _checked_callback(value)
            self._core.check_idle()
            self._callback = callback
        elif value is not _NO_VALUE:
            self._core.set_option(name, value)
        else:
            self._core.apply_option(name)
            if "=" not in name:
                self._callback = None

    def get_option(self, name: str) -> Any:
        """The value of an option. None means that the solver chooses."""
        if _names_callback(name):
            self._core.sizes()
            return self._callback
        return self._core.get_option(name)

    def solve(
        self,
        x0: ArrayLike | Result | None = None,
        *,
        method: str = "auto",
        check: bool = True,
        **options: Any,
    ) -> Result:
        """Solves the problem, which freezes the model. `options` hold for this solve alone.

        `x0` is a point or an earlier result. `method` is "auto", "interior", "penalty" or "nonlinear".
        With `check`, the status `inaccurate` warns, and the others but `optimal` raise a `SolveError`.
        `callback(iterate)` is called at each iteration, and stops the solve by returning True.
        """
        result = self._solve(x0, method, options)
        if check and result._solution.status:
            result._check()
        return result

    def _solve(
        self,
        x0: Any,
        method: str,
        options: dict[str, Any],
        hook: Callable[[Iteration, Reals, Duals], object] | None = None,
        log: Callable[[str], object] | None = None,
    ) -> Result:
        # This reference keeps the callbacks alive if another thread closes the handle.
        _callbacks, callback = self._callbacks, self._callback
        if "callback" in options:
            options = dict(options)
            callback = _checked_callback(options.pop("callback"))
        watcher = None if hook is None and callback is None else _watcher(hook, callback)
        start = None if x0 is None else _parts.start(x0)
        return Result(self._core.solve(start, method, options, watcher, log or _print_line))

    def solve_many(
        self,
        *,
        c: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        row_lower: ArrayLike | None = None,
        row_upper: ArrayLike | None = None,
        threads: int | None = None,
        executor: object = None,
        progress: bool | None = None,
        method: str = "auto",
        **options: Any,
    ) -> BatchResult:
        """Solves one problem for each row of the given 2-D arrays, and returns stacked results.

        `executor` is a `concurrent.futures` executor or a Dask client.
        """
        from . import _batch

        options.update(c=c, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
        return _batch.solve_many(
            self, threads=threads, executor=executor, progress=progress, method=method, **options
        )

    def copy(self) -> Handle:
        """A copy with the same options, which can be added to again."""
        return self._derive(self._core.copy)

    def updated(
        self,
        *,
        c: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        row_lower: ArrayLike | None = None,
        row_upper: ArrayLike | None = None,
    ) -> Handle:
        """A new handle with other vectors, which shares the matrices and their analysis.

        None keeps a vector as it is; an infinity removes a bound.
        """
        nvar, nrows = self._core.sizes()
        vectors = (
            None if c is None else _arrays.vector("c", c),
            None if lower is None else _arrays.bound("lower", lower, nvar, -np.inf),
            None if upper is None else _arrays.bound("upper", upper, nvar, np.inf),
            None if row_lower is None else _arrays.bound("row_lower", row_lower, nrows, -np.inf),
            None if row_upper is None else _arrays.bound("row_upper", row_upper, nrows, np.inf),
        )
        return self._derive(lambda: self._core.updated(*vectors))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes the model as `.mps`, `.qps` or `.dat-s`, each also `.gz`, or as `.npz`."""
        from . import _formats

        _formats.write(self, path)

    def plot(self) -> Figure:
        """Draws the model's sparsity with Matplotlib."""
        from . import _plot

        return _plot.plot_handle(self)

    def close(self) -> None:
        """Releases the model. Solves that are running finish; every later call but `close` is IFAIL 1."""
        self._core.close()
        self._callback, self._callbacks, self._nonlinear_calls = None, [], []

    def __enter__(self) -> Handle:
        self._core.sizes()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __copy__(self) -> Handle:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Handle:
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        from . import _storage

        return _storage.pickled(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from . import _storage

        _storage.unpickle(self, state)

    def __repr__(self) -> str:
        return f"<Handle {self._core.describe()}>"

    def _repr_html_(self) -> str:
        from . import _display

        return _display.handle_html(self)


def _names_callback(name: Any) -> bool:
    if not isinstance(name, str):
        raise ArgumentTypeError(f"an option's name must be a string, not {name!r:.80}", argument="name")
    return name.strip().lower() == "callback"


def _checked_callback(callback: Any) -> Callable[[Iterate], object] | None:
    if callback is None or callable(callback):
        return callback  # type: ignore[no-any-return]
    if isinstance(callback, str) and callback.strip().lower() == "default":
        return None
    raise OptionTypeError(
        f"option callback must be a function or None, not {callback!r:.80}", option="callback"
    )


def _watcher(
    hook: Callable[[Iteration, Reals, Duals], object] | None, callback: Callable[[Iterate], object] | None
) -> Callable[[Any, Reals, Any], bool]:
    def watch(record: Any, x: Reals, duals: Any) -> bool:
        if hook is not None and hook(Iteration._make(record), x, Duals._make(duals)):
            return True
        if callback is None:
            return False
        # Only True stops, so that a callback may end with a call such as `file.write`.
        answer = callback(Iterate._make((*record, x, Duals._make(duals))))
        return answer is True or answer is np.True_

    return watch


def _print_line(line: str) -> None:
    print(line, file=sys.stdout, flush=True)
