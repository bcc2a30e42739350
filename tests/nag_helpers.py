"""Shared by the tests of `optihandle.nag`."""

from contextlib import contextmanager

import numpy as np
import pytest

from optihandle.nag import opt, utils

PETERSEN = [(1, 2), (2, 3), (3, 4), (4, 5), (1, 5), (1, 6), (2, 7), (3, 8), (4, 9), (5, 10)]
PETERSEN += [(6, 8), (6, 9), (7, 9), (7, 10), (8, 10)]


def quiet_handle(nvar, *options):
    handle = opt.handle_init(nvar)
    for option in "Print Level = 0", *options:
        opt.handle_opt_set(handle, option)
    return handle


@contextmanager
def fails(errno, words="", kind=utils.NagValueError):
    with pytest.raises(kind, match=words or None) as caught:
        yield caught
    assert caught.value.errno == errno


def packed(matrices):
    """The counts and the 1-based triplets of the upper triangles."""
    uppers = np.triu(np.array(matrices, dtype=float))
    which, rows, columns = np.nonzero(uppers)
    return np.bincount(which, minlength=len(uppers)), rows + 1, columns + 1, uppers[which, rows, columns]


def unit(order, i, j):
    """The symmetric matrix with ones at the 1-based (i, j) and (j, i)."""
    matrix = np.zeros((order, order))
    matrix[i - 1, j - 1] = matrix[j - 1, i - 1] = 1
    return matrix


def petersen_handle(*options):
    """The Lovász number of the Petersen graph, which is 4."""
    handle = quiet_handle(16, *options)
    opt.handle_set_quadobj(handle, idxc=[1], c=[1.0])
    matrices = [np.ones((10, 10)), np.eye(10), *(unit(10, i, j) for i, j in PETERSEN)]
    opt.handle_set_linmatineq(handle, 10, *packed(matrices))
    return handle


def printed(capsys, handle, keywords):
    capsys.readouterr()
    opt.handle_print(handle, 6, keywords, utils.FileObjManager(locus_in_output=False))
    return capsys.readouterr().out
