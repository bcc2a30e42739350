"""Written files read back bit for bit, and a failed write leaves the old file alone."""

import gzip
import os
from math import inf

import numpy as np
import pytest

import optihandle
from optihandle import Handle
from problem_files import FOLDER, GOOD, numbers, read_text, text_of


def round_trip(handle, path):
    handle.write(path)
    return optihandle.read(path)


def names(handle):
    return handle.name, handle.variable_names, handle.row_names


@pytest.mark.parametrize("name", GOOD)
def test_cases_round_trip(tmp_path, name):
    handle = optihandle.read(FOLDER / name)
    for target in (name, f"{name}.gz".upper(), "model.NPZ"):
        back = round_trip(handle, tmp_path / target)
        assert (numbers(back), names(back)) == (numbers(handle), names(handle))
    assert gzip.decompress((tmp_path / f"{name}.gz".upper()).read_bytes()) == (tmp_path / name).read_bytes()


def awkward(rng, *shape):
    """Numbers that need all their digits, with zeros and every scale among them."""
    return (
        rng.normal(size=shape)
        * 10.0 ** rng.choice([-300, -9, 0, 0, 0, 19], shape)
        * (rng.random(shape) < 0.7)
    )


def limits(rng, count):
    lower, upper = np.sort(awkward(rng, 2, count), axis=0)
    lower[rng.random(count) < 0.2], upper[rng.random(count) < 0.2] = -inf, inf
    return lower, upper


@pytest.mark.parametrize("seed", range(10))
def test_random_qp_round_trips_exactly(tmp_path, seed):
    rng, handle = np.random.default_rng(seed), Handle(12)
    half = awkward(rng, 12, 12)
    handle.set_quadratic_objective(half + half.T, awkward(rng, 12), rng.normal())
    handle.set_bounds(*limits(rng, 12))
    handle.set_linear_constraints(awkward(rng, 200, 12), *limits(rng, 200))
    handle.set_option("task", ["minimize", "maximize"][seed % 2])
    assert numbers(round_trip(handle, tmp_path / "a.qps")) == numbers(handle)


@pytest.mark.parametrize("seed", range(5))
def test_random_sdp_round_trips_exactly(tmp_path, seed):
    rng, handle = np.random.default_rng(seed), Handle(5)
    handle.set_linear_objective(awkward(rng, 5))
    for order in (1, 4, 3):
        halves = awkward(rng, 6, order, order)
        constant, *terms = halves + halves.transpose(0, 2, 1)
        handle.add_matrix_inequality(constant, terms)
    assert numbers(round_trip(handle, tmp_path / "a.dat-s")) == numbers(handle)


def test_range_that_no_sum_gives(tmp_path):
    handle, path = Handle(1), tmp_path / "a.mps"
    handle.set_linear_constraints([[1.0], [1.0]], [-0.3, -9e19], [0.03, 9e19])
    assert numbers(round_trip(handle, path)) == numbers(handle)
    edited = read_text(tmp_path, path.read_text().replace("-0.3\n", "-0.2\n"))
    assert numbers(edited)["row_upper"][0] == pytest.approx(0.13)


def test_empty_model_and_empty_block(tmp_path):
    assert round_trip(Handle(3), tmp_path / "a.mps").nvar == 3
    handle = Handle(1)
    handle.set_linear_objective([1.0])
    handle.add_matrix_inequality(([1.0], ([0], [0])), {}, shape=(2500, 2500))
    assert numbers(round_trip(handle, tmp_path / "a.dat-s")) == numbers(handle)


def test_rows_added_to_a_model_from_a_file(tmp_path):
    handle = read_text(tmp_path, text_of("no_constraints.qps").replace("obj", "R0"))
    handle.set_linear_constraints([[1, 2]], 0, 1)
    assert numbers(round_trip(handle, tmp_path / "a.qps")) == numbers(handle)


def huge_bound(handle):
    handle.set_option("infinite_bound_size", 1e30)
    handle.set_bounds(0, 1e25)


@pytest.mark.parametrize(
    "suffix, change, words",
    [
        (".mps", lambda h: h.add_matrix_inequality([[1]], [[[1]]]), "matrix inequalities"),
        (".mps", huge_bound, "finite bounds"),
        (".mps", lambda h: h.set_nonlinear_objective(sum), "callbacks"),
        (".npz", lambda h: h.set_nonlinear_objective(sum), "cannot hold"),
        (".dat-s", lambda h: h.set_bounds(0, 1), "bounds"),
        (".dat-s", lambda h: h.set_linear_constraints([[1]], 0, 1), "linear constraints"),
        (".dat-s", lambda h: h.set_quadratic_objective([[1]]), "quadratic"),
        (".dat-s", lambda h: h.set_linear_objective([1], 2), "constant"),
        (".dat-s", lambda h: h.set_option("task", "maximize"), "maximisation"),
        (".dat-s", lambda h: h.add_bilinear_terms(0, {(0, 0): [[1]]}), "bilinear"),
        (".lp", lambda h: None, "must end in"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, suffix, change, words):
    handle, path = Handle(1), tmp_path / f"a{suffix}"
    if suffix == ".dat-s":
        handle.add_matrix_inequality([[1]], [[[1]]])
    change(handle)
    path.write_text("old")
    with pytest.raises(optihandle.UnsupportedError, match=words):
        handle.write(path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", [path.name])


def test_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.mps"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(optihandle.FileError, match="a.mps: No space"):
        Handle(1).write(path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["a.mps"])


@pytest.mark.skipif(os.name != "posix", reason="links and modes are POSIX")
def test_write_keeps_links_and_modes_and_does_not_disturb_a_reader(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link.mps"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with open(target) as reader:
        Handle(2).write(link)
        assert reader.read() == "old"
    assert (link.is_symlink(), target.stat().st_mode & 0o777, optihandle.read(target).nvar) == (
        True,
        0o640,
        2,
    )
