"""Each IFAIL kind has its class, and each status its exception."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import optihandle as oh
from known_models import dense_qp, qp
from optihandle import _errors

ROOT = Path(__file__).parent.parent
CLASSES = [
    value
    for value in map(vars(oh).get, oh.__all__)
    if isinstance(value, type) and issubclass(value, oh.OptiHandleError)
]


def posed(*calls):
    handle = oh.Handle(2)
    for name, *arguments in calls:
        getattr(handle, name)(*arguments)
    return handle


def cancelled_solve():
    cancellation = oh._core.Cancellation()
    cancellation.cancel()
    cancellation.run(qp().solve)


def unbounded():
    return posed(("set_linear_objective", [1, -1]), ("set_bounds", 0))


def infeasible():
    return posed(("set_bounds", 0, 1), ("set_linear_constraints", [[1, 1]], 3))


BLOCK = ("add_matrix_inequality", np.eye(2))
CASES = [
    (oh.ClosedError, 1, ValueError, lambda: posed(("close",), ("solve",))),
    (oh.PhaseError, 2, RuntimeError, lambda: posed(("solve",), ("set_bounds",))),
    (
        oh.UnsupportedError,
        2,
        ValueError,
        lambda: posed(("set_quadratic_objective", -np.eye(2))).solve(method="interior"),
    ),
    (oh.AlreadyDefinedError, 3, ValueError, lambda: posed(("set_bounds",), ("set_bounds",))),
    (oh.ShapeError, 4, ValueError, lambda: posed(("solve", [1]))),
    (oh.OrderError, 5, ValueError, lambda: posed((*BLOCK, {0: [[1]]}))),
    (oh.SizeError, 6, ValueError, lambda: oh.Handle(0)),
    (oh.VectorError, 7, ValueError, lambda: posed(("set_linear_objective", [1, 1], np.nan))),
    (oh.ArgumentTypeError, 7, TypeError, lambda: posed(("set_option", 1, 1))),
    (oh.MatrixError, 8, ValueError, lambda: posed(("set_quadratic_objective", [[1, 1], [0, 1]]))),
    (oh.PairError, 9, ValueError, lambda: posed(BLOCK, ("add_bilinear_terms", 0, {(0, 2): np.eye(2)}))),
    (oh.BoundsError, 10, ValueError, lambda: posed(("set_bounds", 1, 0))),
    (oh.UnknownOptionError, 11, ValueError, lambda: qp().solve(colour=1)),
    (oh.OptionSyntaxError, 12, ValueError, lambda: posed(("set_option", "Print Level 2"))),
    (oh.OptionTypeError, 13, TypeError, lambda: qp().solve(tolerance="tight")),
    (oh.IntegerOptionError, 15, ValueError, lambda: qp().solve(threads=0)),
    (oh.RealOptionError, 16, ValueError, lambda: qp().solve(tolerance=0)),
    (oh.OptionChoiceError, 17, ValueError, lambda: qp().solve(method="simplex")),
    (oh.InterruptError, 20, RuntimeError, cancelled_solve),
    (oh.StoppedError, 20, RuntimeError, lambda: qp().solve(callback=lambda iterate: True)),
    (oh.StartError, 21, ValueError, lambda: posed(("solve", [0, np.inf]))),
    (oh.IterationLimitError, 22, RuntimeError, lambda: qp().solve(max_iterations=1)),
    (oh.TimeLimitError, 23, RuntimeError, lambda: qp().solve(time_limit=1e-12)),
    (
        oh.CallbackError,
        25,
        ValueError,
        lambda: posed(("set_nonlinear_objective", lambda x: None), ("solve",)),
    ),
    (oh.FormatError, 30, ValueError, lambda: oh.read(__file__)),
    (oh.InfeasibleError, 51, ValueError, lambda: infeasible().solve()),
    (oh.UnboundedError, 52, ValueError, lambda: unbounded().solve()),
    (oh.FileError, 199, FileNotFoundError, lambda: oh.read(ROOT / "absent.mps")),
    (oh.OutOfMemoryError, -999, MemoryError, lambda: oh.Handle(10**15)),
]


@pytest.mark.parametrize("kind, ifail, builtin, call", CASES, ids=[case[0].__name__ for case in CASES])
def test_each_error_has_its_code_and_base_and_survives_pickling(kind, ifail, builtin, call):
    with pytest.raises(kind) as caught:
        call()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, kind) and isinstance(error, builtin)
        assert error.ifail == ifail
        assert str(error) == str(caught.value) and not re.search(r"\{\w+\}", str(error))
        assert repr(vars(error)) == repr(vars(caught.value))
        assert getattr(error, "errno", None) == getattr(caught.value, "errno", None)


def test_every_kind_of_the_core_has_a_class():
    source = (ROOT / "rust/core/src/error.rs").read_text()
    kinds = re.findall(r"^    (\w+),$", source, re.MULTILINE)
    assert set(kinds) == set(_errors._CLASS_OF_KIND)


@pytest.mark.parametrize("error", CLASSES, ids=lambda error: error.__name__)
def test_the_manual_lists_every_class_with_its_code(error):
    page = (ROOT / "docs/errors.md").read_text()
    if error in (oh.OptiHandleError, oh.SolveError):
        assert f"{error.__name__}`" in page
    else:
        assert f"| {error.ifail} | `{error.__name__}` |" in page


@pytest.mark.parametrize(
    "status, kind", [("stalled", oh.StalledError), ("locally_infeasible", oh.LocallyInfeasibleError)]
)
def test_the_other_failures_raise_with_their_result(status, kind):
    result = qp().solve()
    result.status = oh.Status(status)
    with pytest.raises(kind) as caught:
        result._check()
    assert caught.value.result is result


def test_an_inaccurate_result_warns_at_the_callers_line_and_is_returned():
    with pytest.warns(oh.InaccurateWarning) as caught:
        result = dense_qp(200).solve(tolerance=1.2e-16)
    assert (result.status, caught[0].filename) == ("inaccurate", __file__)
    assert caught[0].message.result is result


def test_the_certificate_of_infeasibility_is_shaped_like_the_duals():
    proof = infeasible().solve(check=False).certificate
    (y,), z = proof.linear, proof.bounds
    assert y > 0 and z + y == pytest.approx(0, abs=1e-9 * y)
    assert 3 * y + z.sum() > 0


def test_the_certificate_of_unboundedness_is_a_ray():
    ray = unbounded().solve(check=False).certificate
    assert ray @ [1, -1] < 0 <= ray.min() + 1e-9 * ray.max()
