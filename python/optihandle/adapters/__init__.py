"""optihandle as a solver for CVXPY and as a method for `scipy.optimize.minimize`.

Neither library is imported until its adapter is used.
"""

from __future__ import annotations

from typing import Any

from ._scipy import scipy_method

__all__ = ["CvxpySolver", "scipy_method"]


class CvxpySolver:
    """A solver for `problem.solve(solver=CvxpySolver())`.

    Keywords, here or in `problem.solve`, are the options of `Handle.solve`. The object that this makes
    derives from CVXPY's `ConicSolver` too.
    """

    def __new__(cls, **options: Any) -> CvxpySolver:
        from ._cvxpy import ConicAdapter

        return super().__new__(ConicAdapter if cls is CvxpySolver else cls)

    def __init__(self, **options: Any) -> None:
        self._options = options
