"""Run solvers on a folder of LP, QP or SDP files, and grade their answers.

    python benches/compare.py FOLDER auto,piqp,clarabel >> qp.jsonl

The folder's reference.csv has the columns `problem`, `outcome` and `objective`. Every solve gets a process
of its own, and its time is the best of up to five runs. benches/report.py makes tables from the rows.
"""

from __future__ import annotations

import argparse
import csv
import json
import multiprocessing
import os
import signal
import tempfile
from multiprocessing.connection import Connection
from pathlib import Path

from contenders import CONTENDERS, Answer
from problems import Problem


def grade(problem: Problem, answer: Answer, reference: dict[str, str]) -> str:
    if {answer.status, reference["outcome"]} & {"infeasible", "unbounded"}:
        if answer.status == reference["outcome"]:
            return "solved"
        return "wrong" if answer.status in ("optimal", "infeasible", "unbounded") else "unsolved"
    if problem.orders:
        error = problem.dimacs_error(answer.x, answer.multipliers)
        solved = error <= 1e-6
    else:
        known, violation = float(reference["objective"]), problem.infeasibility(answer.x)
        distance = abs(problem.objective(answer.x) - known) / (1 + abs(known))
        error, solved = (
            max(violation, distance),
            answer.status == "optimal" and violation <= 1e-6 and distance <= 1e-5,
        )
    return "solved" if solved else "wrong" if answer.status == "optimal" and error > 1e-4 else "unsolved"


def measure(solver: str, path: Path, scratch: Path, reference: dict[str, str], parent: Connection) -> None:
    os.setsid()  # so that a time-out also ends the programs that a contender starts
    problem = Problem(path, scratch)
    answers = [CONTENDERS[solver](problem)]
    while len(answers) < 5 and sum(answer.seconds for answer in answers) < 0.5:
        answers.append(CONTENDERS[solver](problem))
    parent.send(
        {"verdict": grade(problem, answers[-1], reference), "seconds": min(a.seconds for a in answers)}
    )


def isolated(solver: str, path: Path, reference: dict[str, str], limit: float) -> dict[str, object]:
    inbox, outbox = multiprocessing.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as scratch:
        child = multiprocessing.Process(target=measure, args=(solver, path, Path(scratch), reference, outbox))
        child.start()
        child.join(limit)
        if child.is_alive() and child.pid:
            os.killpg(child.pid, signal.SIGKILL)
            child.join()
    return dict(inbox.recv()) if inbox.poll() else {"verdict": "unsolved", "seconds": limit}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("solvers", help=f"some of {','.join(CONTENDERS)}")
    parser.add_argument("--limit", type=float, default=60, help="seconds for each problem")
    parser.add_argument("--only", nargs="+", help="these problems alone")
    parser.add_argument("--skip", nargs="+", default=[], help="not these problems")
    arguments = parser.parse_args()
    references = {row["problem"]: row for row in csv.DictReader((arguments.folder / "reference.csv").open())}
    for path in sorted(arguments.folder.resolve().iterdir()):
        name = path.name.partition(".")[0].lower()
        if name in (arguments.only or references) and name not in arguments.skip:
            for solver in arguments.solvers.split(","):
                row = isolated(solver, path, references[name], arguments.limit)
                print(json.dumps({"problem": name, "solver": solver, **row}), flush=True)


if __name__ == "__main__":
    main()
