"""Every rule of NAG's E04RJF, through `Handle.set_linear_constraints`."""

import numpy as np
import pytest
import scipy.sparse as sp

import optihandle as oh
from known_models import contents, stored_matrix

TRIPLE = ([1.0, 2.0, 3.0], ([0, 1, 1], [0, 0, 2]))
DENSE = [[1, 0, 0], [2, 0, 3]]


def refusal(*arguments, **keywords):
    """The error of the call, which must leave the handle unchanged and still open to a good call."""
    handle = oh.Handle(3)
    with pytest.raises(oh.OptiHandleError) as caught:
        handle.set_linear_constraints(*arguments, **keywords)
    assert contents(handle) == contents(oh.Handle(3))
    assert handle.set_linear_constraints(TRIPLE, [0, 0], 1) == 2
    return caught.value


def test_a_triple_takes_its_rows_from_either_bound_or_from_shape():
    for lower, upper, shape in [([0] * 4, 1, None), (None, [1] * 4, None), (0, 1, (4, 3))]:
        handle = oh.Handle(3)
        assert handle.set_linear_constraints(TRIPLE, lower, upper, shape=shape) == handle.nrows == 4
        assert stored_matrix(handle, "b").tolist() == [*DENSE, [0, 0, 0], [0, 0, 0]]
    assert "shape=" in str(refusal(TRIPLE, 0, 1))


@pytest.mark.parametrize(
    "B, lower, upper, shape",
    [
        (np.empty((0, 3)), [], [], None),
        (np.empty((0, 3)), [np.nan], "not looked at", None),
        (sp.csr_array((0, 3)), None, None, None),
        ([], [], [], None),
        (None, None, None, None),
        (([], ([], [])), None, None, None),
        (([np.nan], ([7], [-1])), [], [], None),
        (([1j], ([0.5], ["?"])), [2], [1], (0, 3)),
    ],
)
def test_no_rows_is_a_no_op_that_looks_at_nothing_else(B, lower, upper, shape):
    handle = oh.Handle(3)
    assert handle.set_linear_constraints(B, lower, upper, shape=shape) == 0
    assert handle.set_linear_constraints(DENSE, 0, 1) == 2
    assert handle.set_linear_constraints(B, lower, upper, shape=shape) == 0
    assert handle.nrows == 2


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize(
    "shape, count",
    [
        ((1, 1), 1),
        ((9, 7), 40),
        ((1, 90_000), 50_000),
        ((90_000, 1), 50_000),
        ((700, 900), 120_000),
        ((70_000, 900_000), 60_000),
    ],
)
def test_entries_in_any_order_give_sorted_rows(shape, count, dtype):
    rng = np.random.default_rng(count)
    places = rng.choice(shape[0] * shape[1], count, replace=False)
    rows, columns = (part.astype(dtype) for part in np.divmod(places, shape[1]))
    values, order = rng.normal(size=count), places.argsort()
    handle = oh.Handle(shape[1])
    handle.set_linear_constraints((values, (rows, columns)), 0, 1, shape=shape)
    for stored, given in zip(handle._core.export()["b"], (values, rows, columns), strict=True):
        assert np.array_equal(stored, given[order])

    twice = rng.integers(count)
    repeated = [np.r_[part[twice], part] for part in (values, rows, columns)]
    with pytest.raises(oh.MatrixError) as caught:
        oh.Handle(shape[1]).set_linear_constraints((repeated[0], tuple(repeated[1:])), 0, 1, shape=shape)
    assert (caught.value.row, caught.value.column) == (rows[twice], columns[twice])


def test_explicit_zeros_empty_rows_and_free_rows_are_accepted():
    handle = oh.Handle(1)
    handle.set_quadratic_objective([[1]], [-3])
    assert handle.set_linear_constraints(([0.0, 1.0], ([0, 2], [0, 0])), [-1, 0, -1e20], [1, 0, np.inf]) == 3
    assert handle.solve().x == pytest.approx([3])


def test_equal_bounds_are_an_equality():
    handle = oh.Handle(2)
    handle.set_quadratic_objective(np.eye(2))
    handle.set_linear_constraints([[1, 1]], 2, 2)
    result = handle.solve()
    assert result.x == pytest.approx([1, 1])
    assert result.duals.linear == pytest.approx([1])


def test_the_infinite_bound_size_counts_as_it_stands_at_the_call():
    def limited_by_5000(size_before, size_after):
        handle = oh.Handle(1)
        handle.set_quadratic_objective([[1]], [-9000])
        handle.set_option("Infinite Bound Size", size_before)
        handle.set_linear_constraints([[1]], -5000, 5000)
        handle.set_option("Infinite Bound Size", size_after)
        return handle.solve().x[0]

    assert limited_by_5000(1e20, 1000) == pytest.approx(5000)
    assert limited_by_5000(5000, 1e20) == pytest.approx(9000)


def test_a_closed_handle_is_1_a_frozen_one_2_and_a_second_block_3():
    handle = oh.Handle(3)
    handle.set_linear_constraints(DENSE, 0, 1)
    for change, ifail in [(lambda: None, 3), (handle.solve, 2), (handle.close, 1)]:
        change()
        with pytest.raises(oh.OptiHandleError) as caught:
            handle.set_linear_constraints(DENSE, 0, 1)
        assert caught.value.ifail == ifail


@pytest.mark.parametrize(
    "B, lower, upper, shape, ifail, fields",
    [
        (TRIPLE, 0, 1, (-1, 3), 6, {"size": -1}),
        (([], ([], [])), [0, 0], 1, None, 6, {"size": 0}),
        (([1, 1], ([0, 1], [0, 3])), [0, 0], 1, None, 8, {"position": 1, "column": 3, "ncols": 3}),
        (([1, 1], ([0, 1], [-1, 0])), [0, 0], 1, None, 8, {"position": 0, "column": -1}),
        (([1, 1], ([0, 2], [0, 0])), [0, 0], 1, None, 8, {"position": 1, "row": 2, "nrows": 2}),
        (([1, 1], ([0, -1], [0, 0])), [0, 0], 1, None, 8, {"position": 1, "row": -1}),
        (([1, 1], ([0, 2**32], [0, 1])), [0, 0], 1, None, 8, {"position": 1, "row": 2**32}),
        (([1, 2, 0], ([1, 0, 1], [2, 0, 2])), [0, 0], 1, None, 8, {"row": 1, "column": 2}),
        (([1, np.nan], ([0, 1], [0, 2])), [0, 0], 1, None, 8, {"position": 1, "row": 1, "column": 2}),
        (([1, 1], ([0, 0.5], [0, 1])), [0, 0], 1, None, 8, {"argument": "B", "position": 1, "value": 0.5}),
        (([1, 1], ([0, 1], [0, 1j])), [0, 0], 1, None, 8, {"argument": "B", "position": 1}),
        ([[1, 0, 0], [0, np.inf, 0]], 0, 1, None, 8, {"row": 1, "column": 1}),
        (DENSE, [0, 1e20], np.inf, None, 10, {"position": 1, "lower": 1e20, "infinite_bound_size": 1e20}),
        (DENSE, [0, 1e20], [1, 1e20], None, 10, {"position": 1, "argument": "lower"}),
        (DENSE, [0, 2], [1, 1], None, 10, {"position": 1, "lower": 2, "upper": 1}),
        (DENSE, None, [-1e20, 0], None, 10, {"position": 0, "upper": -1e20, "infinite_bound_size": 1e20}),
        (DENSE, 0, [1, np.nan], None, 10, {"position": 1, "argument": "upper"}),
        (DENSE, [0, 0, 0], 1, None, 4, {"argument": "lower", "length": 3, "expected": 2}),
        (TRIPLE, [0, 0], [1], None, 4, {"argument": "upper", "length": 1}),
        ([[1, 2]], 0, 1, None, 4, {"argument": "B", "ncols": 2}),
        (DENSE, 0, 1, (3, 3), 4, {"argument": "B"}),
        (([1, 1], ([0], [0, 1])), [0, 0], 1, None, 4, {"values": 2, "rows": 1}),
        (TRIPLE, 0, 1, (10**15, 3), -999, {"size": 10**15}),
    ],
)
def test_each_fault_has_its_code_and_names_its_place(B, lower, upper, shape, ifail, fields):
    error = refusal(B, lower, upper, shape=shape)
    assert error.ifail == ifail
    assert {name: getattr(error, name) for name in fields} == fields
    assert "{" not in str(error)


def test_the_message_for_nag_counts_from_one():
    error = refusal(([1, 1], ([1, 1], [2, 2])), [0, 0], 1)
    assert "row 1, column 2" in str(error)
    assert "row 2, column 3" in error._nag_message
