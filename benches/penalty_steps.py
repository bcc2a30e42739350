"""Prints the outer iterations and Newton steps of `penalty` beside the iterations of `interior`.

Usage: python benches/penalty_steps.py FILE...
"""

import sys
from pathlib import Path

import optihandle


def main(paths: list[Path]) -> None:
    print(
        f"{'problem':24}{'penalty':>16}{'outer':>7}{'Newton':>8}{'interior':>16}{'steps':>7}{'difference':>12}"
    )
    for path in paths:
        handle = optihandle.read(path)
        ours, other = (handle.solve(method=method, check=False) for method in ("penalty", "interior"))
        steps = sum(record.inner_steps for record in ours.history)
        difference = abs(ours.objective - other.objective) / (1 + abs(other.objective))
        print(
            f"{path.name:24}{ours.status!s:>16}{ours.iterations:7}{steps:8}"
            f"{other.status!s:>16}{other.iterations:7}{difference:12.1e}"
        )


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
