"""Arrays as people pass them."""

import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import optihandle as oh
from known_models import contents, stored_matrix

S = np.array([[4.0, 1, 0], [1, 3, 2], [0, 2, 5]])
V = np.array([1.0, 2, 3])


def unaligned(array):
    shifted = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    shifted[...] = array
    return shifted


def field_of_records(array):
    records = np.zeros(array.shape, [("flag", "u1"), ("value", array.dtype)])
    records["value"] = array
    return records["value"]


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


DTYPES = ["i1", "u1", "i2", "i4", ">i4", "i8", ">i8", "u8", "f2", "f4", ">f4", ">f8", "g", "O"]
DISGUISES = {
    **{dtype: lambda a, dtype=dtype: a.astype(dtype) for dtype in DTYPES},
    "list": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "unaligned": unaligned,
    "record field": field_of_records,
    "read-only": read_only,
    "masked": np.ma.array,
    "column": lambda a: a.reshape(len(a), -1),
    "pandas": lambda a: pd.DataFrame(a) if a.ndim == 2 else pd.Series(a, index=range(len(a), 0, -1)),
    "nullable pandas": lambda a: pd.DataFrame(a).astype("Int64"),
    "fractions": np.frompyfunc(Fraction, 1, 1),
    "decimals": np.frompyfunc(Decimal, 1, 1),
}


def built(matrix, vector):
    handle = oh.Handle(3)
    handle.set_quadratic_objective(matrix, vector)
    handle.set_bounds(0, vector)
    handle.set_linear_constraints(matrix, vector, vector)
    handle.add_bilinear_terms(handle.add_matrix_inequality(matrix, {1: matrix}), {(0, 2): matrix})
    return contents(handle)


@pytest.mark.parametrize("disguise", DISGUISES.values(), ids=DISGUISES)
def test_every_form_of_an_array_gives_the_same_model(disguise):
    assert built(disguise(S), disguise(V)) == built(S, V)
    rows, columns = S.nonzero()
    handle = oh.Handle(3)
    handle.set_linear_constraints(
        (disguise(S[rows, columns]), (disguise(rows), disguise(columns))), disguise(V)
    )
    assert np.array_equal(stored_matrix(handle, "b"), S)


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "lil", "dok", "dia", "bsr"])
def test_every_scipy_format_gives_the_same_model(layout, kind):
    sparse = getattr(sp, f"{layout}_{kind}")(S)
    expected, found = built(S, V), built(sparse, sp.csr_array(V[:, None]))
    assert found | {"b": None} == expected | {"b": None}
    handle = oh.Handle(3)
    handle.set_linear_constraints(sparse, 0)
    assert np.array_equal(stored_matrix(handle, "b"), S)


def test_scipy_repeats_add_up_and_the_matrix_is_left_alone():
    untidy = sp.csr_array(([1.0, 2, 0, 5, -1, 4], [1, 0, 1, 0, 0, 0], [0, 4, 6]), shape=(2, 2))
    untidy.data[[4, 5]] = [-1, 2]
    before = (untidy.data.tolist(), untidy.indices.tolist())
    handle = oh.Handle(2)
    handle.set_linear_constraints(untidy, 0)
    handle.set_quadratic_objective(untidy)
    assert stored_matrix(handle, "b").tolist() == [[7, 1], [1, 0]]
    assert stored_matrix(handle, "h").tolist() == [[7, 1], [0, 0]]
    assert (untidy.data.tolist(), untidy.indices.tolist()) == before


@pytest.mark.parametrize("seed", range(3))
def test_many_scipy_repeats_add_up_as_scipy_adds_them(seed):
    rng = np.random.default_rng(seed)
    coo = sp.coo_array((rng.integers(-9, 9, 90_000), rng.integers(0, 200, (2, 90_000))), shape=(200, 200))
    handle = oh.Handle(200)
    handle.set_linear_constraints(coo, 0)
    assert np.array_equal(stored_matrix(handle, "b"), coo.toarray())


def test_repeats_that_overflow_are_refused():
    coo = sp.coo_array(([1e308, 1e308], ([0, 0], [0, 0])))
    for setter in (oh.Handle(1).set_linear_constraints, oh.Handle(1).set_quadratic_objective):
        with pytest.raises(oh.MatrixError, match="finite"):
            setter(coo)


def test_scipy_is_not_imported():
    code = """import sys, optihandle
optihandle.Handle(1).set_linear_constraints([[1]], 0)
assert "scipy" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_two_rows_in_tuples_are_dense_and_stacked_indices_are_a_triple():
    for B in [((0, 2), (3, 0)), ([2, 3], np.array([[0, 1], [1, 0]])), [[2, 3], [[0, 1], [1, 0]]]]:
        handle = oh.Handle(2)
        handle.set_linear_constraints(B, [0, 0])
        assert stored_matrix(handle, "b").tolist() == [[0, 2], [3, 0]]


def test_none_in_a_list_of_bounds_is_no_bound():
    handle = oh.Handle(2)
    handle.set_bounds([None, 0], (10**400, None))
    assert (contents(handle)["lower"], contents(handle)["upper"]) == ([-np.inf, 0], [np.inf, np.inf])


def test_changing_an_input_after_the_call_changes_nothing():
    matrix, vector, handle = S.copy(), V.copy(), oh.Handle(3)
    handle.set_quadratic_objective(matrix, vector)
    handle.set_linear_constraints(matrix, vector, vector)
    handle.add_matrix_inequality(matrix, {0: matrix})
    updated = handle.updated(c=vector, lower=vector)
    before = contents(handle), contents(updated)
    matrix[:], vector[:] = np.nan, np.nan
    assert (contents(handle), contents(updated)) == before


@pytest.mark.parametrize(
    "c, error, position",
    [
        ([1, np.nan, 1], oh.VectorError, 1),
        ([1, 1, -np.inf], oh.VectorError, 2),
        ([1, 1 + 2j, 1], oh.VectorError, 1),
        ([1, 1, "2"], oh.VectorError, 2),
        ([1, None, 1], oh.VectorError, 1),
        (pd.Series([1, pd.NA, 1], dtype="Int64"), oh.VectorError, 1),
        (np.ma.array([1, 2, 3], mask=[0, 0, 1]), oh.VectorError, 2),
        (np.arange(3).astype("datetime64[ns]"), oh.VectorError, 0),
        ([1, 2], oh.ShapeError, None),
        (np.eye(3), oh.ShapeError, None),
        ([1, [2, 3], 4], oh.ShapeError, None),
        ("123", oh.ArgumentTypeError, None),
        ({1, 2, 3}, oh.ArgumentTypeError, None),
        (None, oh.ArgumentTypeError, None),
    ],
)
def test_a_bad_vector_names_the_argument_and_the_position(c, error, position):
    with pytest.raises(error, match="^c") as caught:
        oh.Handle(3).set_linear_objective(c)
    assert (caught.value.argument, getattr(caught.value, "position", None)) == ("c", position)


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_rounding_is_averaged_and_more_names_the_worst_entry(form):
    handle = oh.Handle(3)
    handle.set_quadratic_objective(form(S + 2.0**-40 * np.eye(3, k=1)))
    assert stored_matrix(handle, "h")[0, 1] == 1 + 2.0**-41
    oh.Handle(3).set_quadratic_objective(form((S + 5e-7 * np.eye(3, k=1)).astype(np.float32)))
    for unsymmetric in (np.triu(S), S + np.diag([1e-3, 2e-3], k=1), np.triu(S) + np.diag([1e12, 0, 0])):
        with pytest.raises(oh.MatrixError, match="not symmetric") as caught:
            oh.Handle(3).set_quadratic_objective(form(unsymmetric))
        assert (caught.value.row, caught.value.column) == (1, 2)


def test_a_symmetric_triple_is_its_upper_triangle():
    handle = oh.Handle(2)
    handle.set_quadratic_objective(([1, 2, 2], ([0, 1, 0], [1, 1, 0])), [-3, -3])
    assert handle.solve().x == pytest.approx([1, 1])
    with pytest.raises(oh.MatrixError, match="entry 1 .* below the diagonal"):
        oh.Handle(2).set_quadratic_objective(([1, 1], ([0, 1], [1, 0])))
    with pytest.raises(oh.MatrixError, match="twice"):
        oh.Handle(2).set_quadratic_objective(([1, 0], ([0, 0], [1, 1])))
