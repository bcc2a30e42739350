"""Time ``optihandle.read`` beside HiGHS's ``readModel`` on uncompressed copies of MPS files.

python benches/read_mps.py DATA/infeasible/bgindy.mps.gz
"""

import argparse
import gzip
import tempfile
import timeit
from pathlib import Path

import highspy

import optihandle


def compare(path: Path, repeats: int) -> tuple[float, float]:
    """The best time of each, taken in turns so that both meet the same machine."""
    ours, theirs = [], []
    for _ in range(repeats):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        theirs.append(timeit.timeit(lambda highs=highs: highs.readModel(str(path)), number=1))
        ours.append(timeit.timeit(lambda: optihandle.read(path), number=1))
    handle = optihandle.read(path)
    if (handle.nrows, handle.nvar) != (highs.getNumRow(), highs.getNumCol()):
        raise SystemExit("the two readers disagree on the size of the problem")
    return min(ours), min(theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--repeats", type=int, default=20)
    arguments = parser.parse_args()
    print(f"{'file':20} {'MB':>6} {'optihandle ms':>14} {'HiGHS ms':>9} {'ratio':>6}")
    for file in arguments.files:
        data = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "problem.mps")
            copy.write_bytes(data)
            ours, theirs = compare(copy, arguments.repeats)
        times = f"{1e3 * ours:14.1f} {1e3 * theirs:9.1f} {ours / theirs:6.2f}"
        print(f"{file.name:20} {len(data) / 1e6:6.1f} {times}")


if __name__ == "__main__":
    main()
