"""Sample files, and what a handle holds in a form that compares with ``==``."""

import csv
from pathlib import Path

import numpy as np

import optihandle

FOLDER = Path(__file__).parent / "cases"
EXAMPLE = Path(__file__).parent.parent / "examples" / "e04rjf.qps"
CASES = list(csv.DictReader((FOLDER / "expected.csv").read_text().splitlines()))
GOOD = [case["file"] for case in CASES if case["outcome"] != "error"]


def text_of(name):
    return (FOLDER / name).read_text()


def read_text(folder, content, **switches):
    path = folder / "problem"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return optihandle.read(path, **switches)


def numbers(handle):
    return {**plain(handle._core.export()), "task": handle.get_option("task")}


def plain(value):
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
