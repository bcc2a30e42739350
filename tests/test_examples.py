"""Each script in examples/ runs, and its answer is checked by other means."""

import runpy
import sys
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_least_lyapunov_matrix_solves_the_lyapunov_equation():
    names = run("lyapunov.py")
    expected = scipy.linalg.solve_continuous_lyapunov(names["A"].T, -np.eye(3))
    assert_allclose(names["solution"][names["P"]], expected, atol=1e-5)


def test_nearest_correlation_matrix_is_highams():
    names = run("nearest_correlation.py")
    expected = [[1, 0.7607, 0.1573], [0.7607, 1, 0.7607], [0.1573, 0.7607, 1]]
    assert_allclose(names["solution"][names["X"]], expected, atol=2e-4)


def test_gain_stabilises_an_unstable_plant():
    names = run("stabilising_feedback.py")
    A0, B, C, K = names["A0"], names["B"], names["C"], names["solution"][names["K"]]
    assert np.linalg.eigvals(A0).real.max() > 0 > np.linalg.eigvals(A0 + B @ K @ C).real.max()


def test_hinf_bound_is_the_norm_and_no_nearby_gain_does_better():
    names = run("hinf_feedback.py")
    A0, B1, B, C1, D12, C = (names[name] for name in ["A0", "B1", "B", "C1", "D12", "C"])
    frequencies = 1j * np.linspace(0, 4, 801)[:, None, None] * np.eye(4)

    def norm(gain):
        A, Cz = A0 + B @ gain[None] @ C, C1 + D12 @ gain[None] @ C
        if np.linalg.eigvals(A).real.max() >= 0:
            return np.inf
        return np.linalg.norm(Cz @ np.linalg.solve(frequencies - A, B1[None]), axis=1).max()

    gain, bound = names["solution"][names["K"]][0], names["solution"].objective
    assert_allclose(norm(gain), bound, rtol=1e-3)
    assert scipy.optimize.minimize(norm, gain, method="Nelder-Mead").fun >= bound * (1 - 1e-3)


def test_e04rjf_flow_gives_the_published_objective(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["e04rjf.py"])
    run("e04rjf.py")
    assert "Objective: -8.067778" in capsys.readouterr().out


def test_e04rjf_flow_takes_a_path_with_the_cost_row_first(capsys, monkeypatch, tmp_path):
    path = tmp_path / "lp.mps"
    path.write_text(
        "NAME\nOBJSENSE\n MAX\nROWS\n N gain\n L a\n L b\nCOLUMNS\n x gain 3 a 1\n x b 1\n y gain 2 a 1\n"
        "RHS\n r a 4 b 1\nENDATA\n"
    )
    monkeypatch.setattr(sys, "argv", ["e04rjf.py", str(path)])
    run("e04rjf.py")
    objective = capsys.readouterr().out.split("Objective:")[1].split()[0]
    assert_allclose(float(objective), 9, atol=1e-5)
