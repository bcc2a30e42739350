"""H-infinity static output feedback on the COMPleib plants, posed as one BMI without a starting point.

    python benches/bilinear.py FOLDER > BMI.jsonl

The folder holds NAME.json with the matrices A, B1, B, C1, C, D11, D12 and D21 of each plant, and
reference.csv with the columns `problem` and `objective`, the best known norm. A gain is valid if its
closed loop is stable and has the claimed norm, and solves its plant if that is within 1% of the best.
benches/report.py makes tables from the rows.
"""

from __future__ import annotations

import argparse
import csv
import json
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import optihandle

Matrix = NDArray[np.float64]
SMALL = 12


class Plant(NamedTuple):
    A: Matrix
    B1: Matrix
    B: Matrix
    C1: Matrix
    C: Matrix
    D11: Matrix
    D12: Matrix
    D21: Matrix

    @classmethod
    def read(cls, path: Path) -> Plant:
        matrices = json.loads(path.read_text())
        return cls(*(np.array(matrices[name], dtype=float) for name in cls._fields))

    def in_random_coordinates(self, seed: int) -> Plant:
        """The same plant after a change of state whose singular values spread over a factor of 10."""
        rng, states = np.random.default_rng(seed), len(self.A)
        left, right = (np.linalg.qr(rng.normal(size=(states, states)))[0] for _ in range(2))
        T = left * np.logspace(-0.5, 0.5, states) @ right
        back = np.linalg.inv(T)
        return self._replace(
            A=T @ self.A @ back, B1=T @ self.B1, B=T @ self.B, C1=self.C1 @ back, C=self.C @ back
        )

    def gain(self, x: Matrix) -> Matrix:
        shape = self.B.shape[1], len(self.C)
        return x[-1 - shape[0] * shape[1] : -1].reshape(shape)


def pose(plant: Plant) -> optihandle.Handle:
    """Minimise γ over (P, K, γ) under the bounded real lemma, `γ·diag(0, I, I) − L − Lᵀ ⪰ 0`, and `P ⪰ 0`.

    With the columns (x, w, z), the rows x of L are P·[A B1 0] and its rows z are [C1 D11 0], in closed loop.
    """
    states, outputs = len(plant.A), len(plant.C1)
    order = states + plant.B1.shape[1] + outputs
    dynamics, performance, sensors = (
        np.hstack([left, right, np.zeros((len(left), outputs))])
        for left, right in [(plant.A, plant.B1), (plant.C1, plant.D11), (plant.C, plant.D21)]
    )
    into_x, into_z = np.eye(order)[:, :states], np.eye(order)[:, -outputs:]

    def term(half: Matrix) -> tuple[Matrix, tuple[NDArray[np.intp], ...]]:
        upper = np.triu(-half - half.T)
        return upper[upper.nonzero()], upper.nonzero()

    places = list(zip(*np.triu_indices(states), strict=True))
    gains = list(enumerate(np.ndindex(plant.B.shape[1], len(plant.C)), len(places)))
    nvar = len(places) + len(gains) + 1
    linear, bilinear, lyapunov = {}, {}, {}
    for i, (a, b) in enumerate(places):
        unit = np.zeros((states, states))
        unit[a, b] = unit[b, a] = 1
        lyapunov[i] = ([1.0], ([a], [b]))
        linear[i] = term(into_x @ unit @ dynamics)
        inputs = into_x @ unit @ plant.B
        for j, (u, y) in gains:
            if inputs[:, u].any() and sensors[y].any():
                bilinear[i, j] = term(np.outer(inputs[:, u], sensors[y]))
    linear |= {j: term(np.outer(into_z @ plant.D12[:, u], sensors[y])) for j, (u, y) in gains}
    linear[nvar - 1] = term(-0.5 * np.diag(np.arange(order) >= states))

    handle = optihandle.Handle(nvar)
    handle.set_linear_objective(np.arange(nvar) == nvar - 1)
    constant = into_z @ performance
    handle.add_bilinear_terms(handle.add_matrix_inequality(constant + constant.T, linear), bilinear)
    handle.add_matrix_inequality(np.zeros((states, states)), lyapunov)
    return handle


def has_norm_below(plant: Plant, K: Matrix, level: float) -> bool:
    """Whether the closed loop is stable and its gain is below `level` wherever it could cross that level."""
    A, B = plant.A + plant.B @ K @ plant.C, plant.B1 + plant.B @ K @ plant.D21
    C, D = plant.C1 + plant.D12 @ K @ plant.C, plant.D11 + plant.D12 @ K @ plant.D21
    if np.linalg.eigvals(A).real.max() >= 0 or np.linalg.norm(D, 2) >= level:
        return False
    # The gain can equal the level only at frequencies that are eigenvalues of this Hamiltonian matrix.
    feed = np.linalg.solve(level**2 * np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
    hamiltonian = np.block([[A, np.zeros_like(A)], [-C.T @ C, -A.T]]) + np.vstack([B, -C.T @ D]) @ feed
    edges = np.sort(np.r_[0, abs(np.linalg.eigvals(hamiltonian).imag)])
    responses = (
        C @ np.linalg.solve(1j * w * np.eye(len(A)) - A, B) + D
        for w in np.r_[0, edges[:-1] + np.diff(edges) / 2]
    )
    try:
        return all(np.linalg.norm(response, 2) < level for response in responses)
    except np.linalg.LinAlgError:  # A pole on the axis, which rounding had put just to its left.
        return False


def verdict(plant: Plant, result: optihandle.Result, best: float) -> str:
    K = plant.gain(result.x)
    if result.objective < -1e-4 or not has_norm_below(plant, K, 1.01 * result.objective + 1e-4):
        return "wrong" if result.status == "optimal" else "unsolved"
    return "solved" if best == np.inf or has_norm_below(plant, K, 1.01 * best + 1e-4) else "local"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="only these plants")
    parser.add_argument("--large", action="store_true", help=f"the plants with more than {SMALL} states")
    parser.add_argument("--coordinates", type=int, metavar="SEED", help="use random state coordinates")
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    with (args.folder / "reference.csv").open() as file:
        known = {row["problem"]: float(row["objective"] or "inf") for row in csv.DictReader(file)}

    seconds = []
    for path in sorted(args.folder.glob("*.json")):
        plant, best = Plant.read(path), known[path.stem.lower()]
        if path.stem not in args.names if args.names else (len(plant.A) > SMALL) != args.large:
            continue
        posed = plant if args.coordinates is None else plant.in_random_coordinates(args.coordinates)
        result = pose(posed).solve(check=False, time_limit=args.time_limit, threads=args.threads)
        seconds.append(result.seconds)
        row = {"problem": path.stem, "solver": "auto", "verdict": verdict(plant, result, best)}
        row |= {"norm": result.objective, "status": str(result.status), "seconds": result.seconds}
        print(json.dumps(row), flush=True)
        if best < np.inf:
            print(
                json.dumps({"problem": path.stem, "solver": "best known", "verdict": "solved", "norm": best})
            )
    print(f"median {statistics.median(seconds):.2f} s, longest {max(seconds):.1f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
