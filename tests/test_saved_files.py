"""Files as people save them read like clean ones; damaged and oversized ones are refused."""

import bz2
import gzip
import os
import random
import re
import subprocess
import sys
import warnings

import pytest

import optihandle
from optihandle import _core
from problem_files import FOLDER, GOOD, numbers, read_text, text_of

EDITS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n"),
    "tabs": lambda text: re.sub(r"(?m)^ +|  +", "\t", text),
    "lower case": str.lower,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \t\n"),
    "comments": lambda text: "* Größe\n" + text.replace("\n", "\n* RHS 1\n"),
    "trailing blanks": lambda text: text.replace("\n", " \t\n"),
    "indented": lambda text: re.sub(r"(?m)^(?!\*)", "    ", text),
    "not indented": lambda text: re.sub(r"(?m)^[ \t]+", "", text),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "ctrl-z": lambda text: text + "\x1a",
    "ctrl-z on a line": lambda text: text + "\n\x1a\n",
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "latin-1"]


@pytest.mark.parametrize("name", GOOD)
def test_each_edit_and_mixtures_of_them(tmp_path, name):
    text, clean, rng = text_of(name), numbers(optihandle.read(FOLDER / name)), random.Random(name)
    for kinds in [[kind] for kind in EDITS] + [rng.sample(list(EDITS)[3:10], 3) + ["cr"] for _ in range(4)]:
        edited = text
        for kind in kinds:
            edited = EDITS[kind](edited)
        data = edited.encode(encoding := rng.choice(ENCODINGS))
        data = rng.choice([data, gzip.compress(data), gzip.compress(data[:9]) + gzip.compress(data[9:])])
        assert numbers(read_text(tmp_path, data)) == clean, (kinds, encoding)


@pytest.mark.parametrize("encoding", [*ENCODINGS, "cp1252"])
def test_accented_names_in_fixed_columns(tmp_path, encoding):
    text = text_of("names_with_spaces.mps").replace("ORE 1", "É  ß1")
    assert list(read_text(tmp_path, text.encode(encoding)).variable_names) == ["É  ß1", "ORE 2"]


def test_tab_stops_in_fixed_columns(tmp_path):
    text = text_of("names_with_spaces.mps").replace("ORE 1", "O   1")
    assert list(read_text(tmp_path, text.replace("\n    O   1", "\n    O\t1")).variable_names)[0] == "O   1"


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_options_file(encoding, end):
    lines = [
        "Título",
        "BEGIN * é",
        "\tTime\tLimit = 5 * s",
        "# seed = 1",
        " task=max # é",
        "end",
        "Begin",
        "x = 1",
        "End",
    ]
    found = _core.read_option_lines(end.join(lines).encode(encoding), "file")
    assert found == [(3, "Time Limit = 5"), (5, "task=max")]


@pytest.mark.parametrize("data, words", [(b"task = max", "no line 'Begin'"), (b"Begin\n", "no line 'End'")])
def test_options_file_without_its_frame(data, words):
    with pytest.raises(optihandle.FormatError, match=words):
        _core.read_option_lines(data, "file")


@pytest.mark.parametrize(
    "data, words",
    [
        (b"", "no problem"),
        (b"* nothing\n", "no problem"),
        (b"\x7fELF\x02\x00\x01", "binary"),
        (bz2.compress(b"NAME", compresslevel=1), "bzip2"),
        (gzip.compress(b"NAME\nROWS\n")[:-5], "cut short"),
        (gzip.compress(b"1\n1\n1\n1.0\n") + b"1 1 1 1 1.0\n", "other data follows"),
        (b"NAME " + b"x" * 70_000, "line 1: .* longer than the limit"),
    ],
    ids=range(7),
)
def test_what_is_no_problem_file(tmp_path, data, words):
    with pytest.raises(optihandle.FormatError, match=words):
        read_text(tmp_path, data)


def test_padding_after_gzip_data(tmp_path):
    data = (FOLDER / GOOD[0]).read_bytes()
    padded = gzip.compress(data) + b"\0\0\r\n"
    assert numbers(read_text(tmp_path, padded)) == numbers(read_text(tmp_path, data))


def test_paths_that_cannot_be_read(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent") as caught:
        optihandle.read(tmp_path / "absent.mps")
    assert isinstance(caught.value, optihandle.FileError)
    for path in (tmp_path, "a\0b"):
        with pytest.raises(optihandle.FileError):
            optihandle.read(path)
    with pytest.raises(TypeError, match="path must be"):
        optihandle.read(0)


UNDER_A_CAP = """
import resource, sys, optihandle
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        optihandle.read(path)
    except optihandle.OptiHandleError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set through /proc and RLIMIT_AS")
def test_tiny_files_that_declare_huge_problems(tmp_path):
    files = [
        (b"2000000000\n1\n1\n1.0\n", "limit"),
        (b"99999999\n1\n1\n1.0\n", "expected 99999999 costs"),
        (b"1\n99999999\n1\n", "expected 99999999 block sizes"),
        (b"1\n1\n1e30\n1.0\n1 1 1 1 1.0\n", "limit"),
        (b"1\n1\n40000\n1.0\n1 1 1 1 1.0\n", "12.8 GB"),
        (b"1\n1\n3000\n1.0\n1 1 1 1 1.0\n", "limit on empty rows"),
        (b"1\n1\n-9000000\n1.0\n1 1 1 1 1.0\n", "limit on empty rows"),
        (gzip.compress(b"\n" * 10**7) * 500, "decompresses to more than|does not fit"),
        (gzip.compress(gzip.compress(b"\n" * 10**7) * 500), "decompresses to more than"),
    ]
    paths = [tmp_path / str(k) for k in range(len(files) + 1)]
    for path, (data, _) in zip(paths, files, strict=False):
        path.write_bytes(data)
    paths[-1].touch()
    os.truncate(paths[-1], _core.MAX_FILE_BYTES + 1)
    messages = subprocess.check_output([sys.executable, "-c", UNDER_A_CAP, *paths], text=True).splitlines()
    for message, words in zip(
        messages, [*(words for _, words in files), "larger than the limit"], strict=True
    ):
        assert re.search(words, message)


@pytest.mark.parametrize("name", GOOD[:18])
def test_damaged_file_is_refused_or_survives_a_round_trip(tmp_path, name):
    rng, copy = random.Random(name), tmp_path / f"copy{name[name.index('.') :]}"
    pieces = ["", "\n", " ", "\t", "-", "*", "0", "1e30", "nan", "é", "\x1b", "RHS", "\nENDATA\n", "9" * 30]
    for _ in range(30):
        text = text_of(name)
        start = rng.randrange(len(text))
        text = text[:start] + rng.choice(pieces) + text[start + rng.choice([0, 1, 1, 12]) :]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                handle = read_text(tmp_path, text)
        except optihandle.FormatError as error:
            assert str(error).isprintable()
        else:
            handle.write(copy)
            assert numbers(optihandle.read(copy)) == numbers(handle)
