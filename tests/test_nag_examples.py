"""The examples of NAG's manual, with their published answers. HS73 is in test_nag_ipopt.py."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nag_helpers import packed, petersen_handle, quiet_handle, unit
from optihandle.nag import opt, utils

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["penalty", "auto"])
def solve(request):
    return lambda handle, x, **wanted: opt.handle_solve_pennon(handle, x, 0, **wanted, method=request.param)


def test_qp_from_an_mps_file(solve):
    with open(Path(__file__).parents[1] / "examples" / "e04rjf.qps") as file:
        iom = utils.FileObjManager([file])
        qp = opt.miqp_mps_read(
            iom.unit_from_fileobj(file), 9, 4, 36, 5, 15, -1, [" " * 8] * 5, io_manager=iom
        )
    handle, columns, cost = (
        quiet_handle(9),
        np.repeat(np.arange(1, 10), np.diff(qp.iccola)),
        qp.irowa == qp.iobj,
    )
    icolh = np.repeat(np.arange(1, 6), np.diff(qp.iccolh))
    opt.handle_set_quadobj(handle, columns[cost], qp.a[cost], icolh, qp.irowh, qp.h)
    opt.handle_set_simplebounds(handle, qp.bl[:9], qp.bu[:9])
    assert (
        opt.handle_set_linconstr(
            handle, qp.bl[10:], qp.bu[10:], qp.irowa[~cost] - 1, columns[~cost], qp.a[~cost]
        )
        == 3
    )

    x, u, uc, ua, rinfo, stats, inform = solve(handle, np.zeros(9), u=np.zeros(24))
    assert rinfo[0] == pytest.approx(-8.067778, abs=2e-6)
    assert_allclose(x, [2, -7 / 30, -4 / 15, -0.3, -0.1, 2, 2, -16 / 9, -41 / 90], atol=1e-4)
    assert_allclose(u[1::2], [0.8, 0, 0, 0, 0, 0.9, 0.9, 0, 0, 1 / 15, 1 / 30, 0], atol=1e-5)
    assert_allclose(u[0::2], 0, atol=1e-5)
    assert (len(uc), len(ua), len(rinfo), len(stats), inform) == (0, 0, 32, 32, 0)


def test_nearest_correlation_matrix_with_a_fixed_pattern(solve):
    handle, pattern = quiet_handle(3), [unit(4, i, i + 1) for i in (1, 2, 3)]
    opt.handle_set_quadobj(handle, irowh=[1, 2, 3], icolh=[1, 2, 3], h=[1.0] * 3)
    opt.handle_set_linmatineq(handle, 4, *packed([sum(pattern) - np.eye(4), *pattern]))
    answer = solve(handle, np.zeros(3))
    assert answer.rinfo[0] == pytest.approx(0.2092940, abs=1e-6)
    assert_allclose(answer.x - 1, [-0.68232776, -0.53442871, -0.68232776], atol=1e-4)


def test_matrix_completion(solve):
    # Y in fifths, row by row.
    rows = "?????2 324??? ??4?1? 41???? ?2?0?1 "
    rows += "2??1?1 ?413?? ??1??? ?2?30? ??2??? ??1122 ????54 5?1??3 ?????1 3?12??"
    Y = np.array([[np.nan if digit == "?" else int(digit) / 5 for digit in row] for row in rows.split()])
    known = np.zeros((21, 21))
    known[:15, 15:] = np.nan_to_num(Y)
    square = [(i, j) for i in range(21) for j in range(i, 21) if (i < 15) == (j < 15)]
    missing = [(i, 15 + j) for i, j in np.argwhere(np.isnan(Y))]
    assert len(square + missing) == 196

    handle = quiet_handle(196)
    opt.handle_set_linobj(handle, [float(i == j) for i, j in square + missing])
    opt.handle_set_simplebounds(handle, [-1e20] * 141 + [0] * 55, [1e20] * 141 + [1] * 55)
    opt.handle_set_linmatineq(
        handle, 21, *packed([-known, *(unit(21, i + 1, j + 1) for i, j in square + missing)])
    )
    answer = solve(handle, np.zeros(196))
    Y[np.isnan(Y)] = answer.x[141:]
    assert answer.rinfo[0] == pytest.approx(11.89910, abs=1e-5)
    assert np.linalg.matrix_rank(Y, tol=1e-4) == 4


def test_e_optimal_design(solve):
    handle, v = (
        quiet_handle(42, "Task = Max", "Initial X = Automatic"),
        np.vander(np.linspace(-1, 1, 41), 5, True),
    )
    opt.handle_set_quadobj(handle, idxc=42, c=1.0)
    opt.handle_set_simplebounds(handle, [0] * 41 + [-np.inf], [np.inf] * 42)
    opt.handle_set_linconstr(handle, 1.0, 1.0, [1] * 41, range(1, 42), np.ones(41))
    opt.handle_set_linmatineq(handle, 5, *packed([np.zeros((5, 5)), *map(np.outer, v, v), -np.eye(5)]))
    answer = solve(handle, np.full(42, np.nan), u=np.empty(86), ua=np.empty(15))
    weights = np.zeros(41)
    weights[[0, 40, 6, 34, 20]] = 0.09056, 0.09056, 0.24806, 0.24806, 0.32276
    assert answer.rinfo[0] == pytest.approx(0.0077457857, abs=2e-7)
    assert_allclose(answer.x[:41], weights, atol=1e-3)
    # When maximising too, multipliers are non-negative on the side that holds the optimum back.
    assert answer.u.min() >= 0
    assert answer.u[85] == pytest.approx(0.0077457857, abs=1e-6)
    assert answer.ua[[0, 5, 9, 12, 14]].sum() == pytest.approx(1, abs=1e-6)


def test_static_output_feedback(solve):
    handle, zero, swap = quiet_handle(5), np.zeros((2, 2)), unit(2, 1, 2)
    opt.handle_set_linobj(handle, [1, 0, 1, 0, 0])
    linear = [np.eye(2), [[2, -2], [-2, 0]], [[6, 5], [5, -4]], [[0, 3], [3, 8]], zero, zero]
    bilinear = [[[2, 0], [0, 0]], [[2, 1], [1, 0]], swap, swap, [[0, 1], [1, 2]], [[0, 0], [0, 2]]]
    idblk = opt.handle_set_linmatineq(handle, 2, *packed(linear))
    assert (
        opt.handle_set_quadmatineq(handle, [1, 2, 3] * 2, [4] * 3 + [5] * 3, 2, *packed(bilinear), idblk) == 1
    )
    assert (
        opt.handle_set_linmatineq(
            handle, 2, *packed([np.eye(2), unit(2, 1, 1), swap, unit(2, 2, 2), zero, zero])
        )
        == 2
    )
    answer = solve(handle, np.zeros(5))
    assert answer.rinfo[0] == pytest.approx(2, abs=2e-6)
    assert np.linalg.eigvals(np.array([[-1, 2], [-3, -4]]) - answer.x[3:]).real.max() < 0


def test_lovasz_number_of_the_petersen_graph(solve):
    answer = solve(petersen_handle(), np.zeros(16))
    assert answer.rinfo[0] == pytest.approx(4, abs=2e-6)
    assert 0 < abs(answer.rinfo[17:23]).max() <= 1e-7


def test_sdpa_sample(solve, tmp_path):
    path = tmp_path / "sample.dat-s"
    entries = "0 1 1 1 1|0 1 2 2 1.5|0 2 1 1 3|0 2 2 2 4|"
    entries += "1 1 1 1 1|1 1 2 2 1|2 1 2 2 1|2 2 1 1 5|2 2 1 2 2|2 2 2 2 6"
    path.write_text(
        '"a sample\n2 =mdim\n2 =nblocks\n{-2, 2}\n10.0 20.0\n' + entries.replace("|", "\n") + "\n"
    )
    with pytest.warns(utils.NagAlgorithmicWarning, match="maxnnz is 0, but the file needs 10") as caught:
        sizes = opt.sdp_read_sdpa(path, 0, 0, 0)
    assert (caught[0].message.errno, sizes[:3]) == (1, (2, 3, 10))
    nvar, _, _, cvec, nnza, irowa, icola, a, blksizea = opt.sdp_read_sdpa(path, *sizes[:3])
    assert (nnza.tolist(), blksizea.tolist()) == ([4, 2, 4], [1, 1, 2])

    handle = quiet_handle(nvar)
    opt.handle_set_linobj(handle, cvec)
    assert opt.handle_set_linmatineq(handle, sum(blksizea), nnza, irowa, icola, a, blksizea) == 3
    answer = solve(handle, np.zeros(2), ua=np.zeros(5))
    assert answer.rinfo[0] == pytest.approx(30, abs=1e-5)
    assert_allclose(answer.x, 1, atol=1e-5)
    assert_allclose(answer.ua, [10, 0, 20 / 7, -20 / 7, 20 / 7], atol=1e-3)


@pytest.mark.parametrize("start", [(-1, 2), (0, 2)])
def test_two_variable_bmi(solve, start):
    handle = quiet_handle(2)
    opt.handle_set_linobj(handle, [1, 0])
    idblk = opt.handle_set_linmatineq(
        handle, 2, *packed([np.diag([0, -8]), -2 * unit(2, 1, 2), np.diag([-1, 0])])
    )
    bilinear = packed([np.diag([-2, -1]), unit(2, 1, 2), np.diag([1, -1])])
    opt.handle_set_quadmatineq(handle, [1, 1, 2], [1, 2, 2], 2, *bilinear, idblk)
    assert_allclose(solve(handle, start).x, [-1.23020, 2.39875], atol=1e-4)
