"""Tables and performance profiles (Dolan and Moré, Math. Program. 91, 2002) from graded rows.

    python benches/report.py qp.jsonl lp.jsonl sdp.jsonl --plot profiles.png

A row has a `problem`, a `solver`, a `verdict` and a cost: the first that it has of `COSTS`.
"""

from __future__ import annotations

import argparse
import json
from collections import Counter
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

OURS = {"auto": "#c0392b", "penalty": "#e08e0b"}
#: Each with the value below which differences mean nothing.
COSTS = {"norm": 1e-4, "evaluations": 1, "seconds": 1e-6}
PEER_COLOURS = ("#1f77b4", "#2ca02c", "#7f7f7f")


class Results:
    def __init__(self, path: Path) -> None:
        rows = {
            (row["solver"], row["problem"]): row for row in map(json.loads, path.read_text().splitlines())
        }
        self.title, self.count = path.stem, len({problem for _, problem in rows})
        self.costs: dict[str, dict[str, float]] = {solver: {} for solver, _ in rows}
        self.cost = next(cost for cost in COSTS if any(cost in row for row in rows.values()))
        self.verdicts = Counter((solver, row["verdict"]) for (solver, _), row in rows.items())
        # A norm measures the answer itself, so a local one has its place in the profile.
        counted = ("solved", "local") if self.cost == "norm" else ("solved",)
        for (solver, problem), row in rows.items():
            if row["verdict"] in counted:
                self.costs[solver][problem] = max(row[self.cost], COSTS[self.cost])
        self.peers = [solver for solver in self.costs if solver not in OURS]

    def ratios(self, solver: str, rivals: list[str]) -> dict[str, float]:
        """The solver's cost over the cheapest rival's, where both solved the problem."""
        theirs = {
            name: [self.costs[r][name] for r in rivals if name in self.costs[r]]
            for name in self.costs[solver]
        }
        return {name: self.costs[solver][name] / min(costs) for name, costs in theirs.items() if costs}

    def table(self) -> str:
        heading = (
            f"| {self.title} | Solved of {self.count} | Local | Wrong | {self.cost}, × the best peer's |"
        )
        lines = [heading, "|---|---|---|---|---|"]
        for solver in self.costs:
            mean = geometric_mean(self.ratios(solver, self.peers).values() or [float("nan")])
            counts = " | ".join(str(self.verdicts[solver, word]) for word in ("solved", "local", "wrong"))
            lines.append(f"| {solver} | {counts} | {mean:.2f} |")
        if "auto" in self.costs:
            losses = sorted(
                (ratio, name) for name, ratio in self.ratios("auto", self.peers).items() if ratio > 1
            )
            worst = ", ".join(f"{name} ({ratio:.1f} ×)" for ratio, name in reversed(losses[-6:]))
            lines.append(f"\nA peer is cheaper on {len(losses)}: {worst}")
        return "\n".join(lines)

    def draw(self, axes: Axes) -> None:
        widest = 2 if self.cost == "norm" else 64
        factors = np.geomspace(1.01, widest, 300)
        colours = OURS | dict(zip(self.peers, PEER_COLOURS, strict=False))
        for solver in self.costs:
            ratios = np.sort(list(self.ratios(solver, list(self.costs)).values()))
            share = np.searchsorted(ratios, factors, side="right") / self.count
            axes.plot(factors, share, drawstyle="steps-post", label=solver, color=colours.get(solver))
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xticks(np.linspace(1, 2, 5) if widest == 2 else 2.0 ** np.arange(7))
        axes.set(
            title=self.title,
            xlabel=f"{self.cost}, as a multiple of the least",
            xlim=(1, widest),
            ylim=(0, 1.02),
        )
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
        columns = min(3, len(sets))
        rows = -(-len(sets) // columns)
        figure = Figure(figsize=(4 * columns, 3.2 * rows), layout="constrained")
        for k, results in enumerate(sets, 1):
            results.draw(figure.add_subplot(rows, columns, k, ylabel="share of problems solved"))
        figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()
