"""Pickles and `.npz` models. The files in stored/ are of version 1, and must open in every later release."""

import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import optihandle as oh
from known_models import QP_OBJECTIVE, contents, every_part, qp, two_variable_bmi

STORED = Path(__file__).parent / "stored"


def rows_without_entries():
    handle = oh.Handle(2)
    handle.set_linear_constraints(np.zeros((2, 2)), -1, 1)
    return handle


def squares(x):
    return float(x @ x)


def total(x):
    return [x.sum()]


def written(handle, folder):
    handle.write(folder / "model.npz")
    with np.load(folder / "model.npz", allow_pickle=False) as arrays:
        return dict(arrays)


def read_back(arrays, folder):
    np.savez(folder / "changed.npz", **arrays)
    return oh.read(folder / "changed.npz")


@pytest.mark.parametrize(
    "make", [lambda: oh.Handle(4), qp, two_variable_bmi, every_part, rows_without_entries]
)
def test_a_model_comes_back_exactly(make, tmp_path):
    handle = make()
    assert contents(pickle.loads(pickle.dumps(handle))) == contents(handle)
    assert contents(read_back(written(handle, tmp_path), tmp_path)) == contents(handle)


def test_a_pickle_keeps_the_phase_and_gives_the_same_bits():
    handle = qp()
    first = handle.solve()
    twin = pickle.loads(pickle.dumps(handle))
    with pytest.raises(oh.PhaseError):
        twin.add_matrix_inequality(np.eye(2))
    assert twin.solve().x.tobytes() == first.x.tobytes()


def test_callbacks_go_into_a_pickle_but_not_into_npz(tmp_path):
    handle, lower = oh.Handle(2), np.array([4000.0])
    handle.set_nonlinear_objective(squares)
    handle.set_nonlinear_constraints(total, lower, None)
    handle.set_option("infinite_bound_size", 1000)
    lower[0] = 0
    assert pickle.loads(pickle.dumps(handle)).solve().x == pytest.approx([2000, 2000], rel=1e-5)
    with pytest.raises(oh.UnsupportedError):
        handle.write(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


def test_a_result_comes_back_whole():
    infeasible = qp().updated(lower=1).solve(check=False)
    assert infeasible.certificate is not None
    for result in (qp().solve(), infeasible):
        twin = pickle.loads(pickle.dumps(result))
        for name in (
            "status",
            "message",
            "x",
            "objective",
            "duals",
            "residuals",
            "certificate",
            "history",
            "seconds",
        ):
            assert repr(getattr(twin, name)) == repr(getattr(result, name))


def test_files_of_version_1_open():
    assert contents(oh.read(STORED / "model-v1.npz")) == contents(every_part())
    pytest.importorskip("numpy", "1.26.1", reason="it cannot open the pickles of NumPy 2")
    handle, result, error = pickle.loads((STORED / "objects-v1.pickle").read_bytes())
    assert contents(handle) == contents(every_part())
    assert result.status is oh.Status.OPTIMAL and result.objective == pytest.approx(QP_OBJECTIVE)
    assert (len(result.x), len(result.duals.linear), len(result.history)) == (9, 3, result.iterations + 1)
    assert (type(error), error.position, error.lower) == (oh.BoundsError, 1, 2)


@pytest.mark.parametrize("make", [qp, lambda: qp().solve(), lambda: oh.BoundsError("crossed", position=1)])
def test_a_pickle_of_an_unknown_version_is_a_clear_error(make):
    data = pickle.dumps(make(), protocol=4)
    assert data.count(b"version\x94K\x01") == 1
    with pytest.raises(oh.FormatError, match="version 9"):
        pickle.loads(data.replace(b"version\x94K\x01", b"version\x94K\x09"))


def test_an_npz_of_an_unknown_version_or_of_another_program_is_a_clear_error(tmp_path):
    with pytest.raises(oh.FormatError, match="version 2"):
        read_back({"version": 2, "anything": np.eye(2)}, tmp_path)
    with pytest.raises(oh.FormatError, match="no format version"):
        read_back({"x": np.eye(2)}, tmp_path)


def test_a_missing_or_shortened_array_is_noticed(tmp_path):
    arrays = written(every_part(), tmp_path)
    for name, array in arrays.items():
        with pytest.raises(oh.FormatError):
            read_back({key: value for key, value in arrays.items() if key != name}, tmp_path)
        with pytest.raises(oh.FormatError):
            read_back(arrays | {name: array.ravel()[:-1]}, tmp_path)


def test_wrong_numbers_give_an_error_or_a_valid_model(tmp_path):
    arrays, rng, refused = written(every_part(), tmp_path), np.random.default_rng(0), 0
    for name, array in arrays.items():
        for wrong in (-2, 2**40, 2**63 - 1, np.nan, 0.5):
            changed = array.astype(float if array.dtype == float else type(wrong))
            changed.flat[rng.integers(array.size)] = wrong
            try:
                handle = read_back(arrays | {name: changed}, tmp_path)
            except (oh.FormatError, oh.OutOfMemoryError):
                refused += 1
            else:
                assert contents(pickle.loads(pickle.dumps(handle))) == contents(handle)
    assert refused > 100


def test_damaged_bytes_give_an_error_or_the_same_model(tmp_path):
    data, rng, path = (
        (STORED / "model-v1.npz").read_bytes(),
        np.random.default_rng(0),
        tmp_path / "damaged.npz",
    )
    for place in rng.integers(4, len(data), 100):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]):
            path.write_bytes(damaged)
            try:
                handle = oh.read(path)
            except oh.FormatError:
                continue
            assert contents(handle) == contents(every_part())


def test_objects_in_an_npz_are_never_unpickled(tmp_path):
    with pytest.raises(oh.FormatError, match="not a number"):
        read_back(written(qp(), tmp_path) | {"c": np.array([None] * 9)}, tmp_path)


def test_a_small_file_cannot_declare_or_expand_to_a_huge_array(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    for content, cause in [(header.getvalue(), "size that it declares"), (bytes(70 << 20), "limit")]:
        qp().write(tmp_path / "model.npz")
        with zipfile.ZipFile(tmp_path / "model.npz", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("extra.npy", content)
        with pytest.raises(oh.FormatError, match=cause):
            oh.read(tmp_path / "model.npz")


def test_pickle_keeps_nonlinear_bounds_as_they_were_given():
    lower, handle = np.array([1.0, 2.0]), oh.Handle(2)
    handle.set_quadratic_objective(np.eye(2))
    handle.set_nonlinear_constraints(np.negative, memoryview(lower))
    lower[:] = 0
    assert pickle.loads(pickle.dumps(handle)).solve().x == pytest.approx([-1, -2], abs=1e-6)
