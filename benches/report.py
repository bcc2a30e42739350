"""Tables and performance profiles (Dolan and Moré, Math. Program. 91, 2002) from graded rows.

    python benches/report.py qp.jsonl lp.jsonl sdp.jsonl --plot profiles.png

A row has a `problem`, a `solver`, a `verdict` and a cost: its `evaluations`, or else its `seconds`.
"""

from __future__ import annotations

import argparse
import json
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

OURS = {"auto": "#c0392b", "penalty": "#e08e0b"}
PEER_COLOURS = ("#1f77b4", "#2ca02c", "#7f7f7f")


class Results:
    def __init__(self, path: Path) -> None:
        rows = {
            (row["solver"], row["problem"]): row for row in map(json.loads, path.read_text().splitlines())
        }
        self.title, self.count = path.stem, len({problem for _, problem in rows})
        self.costs: dict[str, dict[str, float]] = {solver: {} for solver, _ in rows}
        self.wrong: dict[str, int] = defaultdict(int)
        for (solver, problem), row in rows.items():
            self.wrong[solver] += row["verdict"] == "wrong"
            if row["verdict"] == "solved":
                self.costs[solver][problem] = max(row.get("evaluations", row["seconds"]), 1e-6)
        self.peers = [solver for solver in self.costs if solver not in OURS]

    def ratios(self, solver: str, rivals: list[str]) -> dict[str, float]:
        """The solver's cost over the cheapest rival's, where both solved the problem."""
        theirs = {
            name: [self.costs[r][name] for r in rivals if name in self.costs[r]]
            for name in self.costs[solver]
        }
        return {name: self.costs[solver][name] / min(costs) for name, costs in theirs.items() if costs}

    def table(self) -> str:
        lines = [f"| {self.title} | Solved of {self.count} | Wrong | × the best peer |", "|---|---|---|---|"]
        for solver, costs in self.costs.items():
            mean = geometric_mean(self.ratios(solver, self.peers).values() or [float("nan")])
            lines.append(f"| {solver} | {len(costs)} | {self.wrong[solver]} | {mean:.2f} |")
        if "auto" in self.costs:
            losses = sorted(
                (ratio, name) for name, ratio in self.ratios("auto", self.peers).items() if ratio > 1
            )
            worst = ", ".join(f"{name} ({ratio:.1f} ×)" for ratio, name in reversed(losses[-6:]))
            lines.append(f"\nA peer is cheaper on {len(losses)}: {worst}")
        return "\n".join(lines)

    def draw(self, axes: Axes) -> None:
        factors = np.geomspace(1, 64, 300)
        colours = OURS | dict(zip(self.peers, PEER_COLOURS, strict=False))
        for solver in self.costs:
            ratios = np.sort(list(self.ratios(solver, list(self.costs)).values()))
            share = np.searchsorted(ratios, factors, side="right") / self.count
            axes.plot(factors, share, drawstyle="steps-post", label=solver, color=colours.get(solver))
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=self.title, xlabel="cost, as a multiple of the cheapest", xlim=(1, 64), ylim=(0, 1.02))
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", type=Path, nargs="+")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    sets = [Results(path) for path in arguments.rows]
    print("\n\n".join(results.table() for results in sets))
    if arguments.plot:
        columns = min(2, len(sets))
        rows = -(-len(sets) // columns)
        figure = Figure(figsize=(4.6 * columns, 3.2 * rows), layout="constrained")
        for k, results in enumerate(sets, 1):
            results.draw(figure.add_subplot(rows, columns, k, ylabel="share of problems solved"))
        figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()
