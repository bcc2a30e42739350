"""Seeded LPs and QPs whose solution is known, and independent checks of answers and certificates."""

from dataclasses import dataclass, replace

import numpy as np

import optihandle


@dataclass(frozen=True)
class Qp:
    H: np.ndarray
    c: np.ndarray
    B: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    optimum: float = np.nan

    def handle(self):
        handle = optihandle.Handle(len(self.c))
        handle.set_quadratic_objective(self.H, self.c)
        handle.set_bounds(self.lower, self.upper)
        handle.set_linear_constraints(self.B, self.row_lower, self.row_upper)
        return handle

    def rescaled(self, rng, decades):
        rows, columns = (10 ** rng.uniform(-decades, decades, size) for size in self.B.shape)
        H, B = self.H * np.outer(columns, columns), self.B * np.outer(rows, columns)
        limits = (self.row_lower * rows, self.row_upper * rows, self.lower / columns, self.upper / columns)
        return Qp(H, self.c * columns, B, *limits, self.optimum)

    def permuted(self, rng):
        i, j = (rng.permutation(size) for size in self.B.shape)
        limits = (self.row_lower[i], self.row_upper[i], self.lower[j], self.upper[j])
        return Qp(self.H[np.ix_(j, j)], self.c[j], self.B[np.ix_(i, j)], *limits, self.optimum)

    def with_rows(self, B, lower, upper):
        limits = {"row_lower": np.r_[self.row_lower, lower], "row_upper": np.r_[self.row_upper, upper]}
        return replace(self, B=np.vstack([self.B, B]), **limits)

    def with_variables(self, c, B):
        """More variables, which are at least zero and have no curvature."""
        limits = {"lower": np.r_[self.lower, [0] * len(c)], "upper": np.r_[self.upper, [np.inf] * len(c)]}
        return replace(self, H=np.pad(self.H, (0, len(c))), c=np.r_[self.c, c], B=np.c_[self.B, B], **limits)

    def with_repeated_rows(self, rng):
        i = rng.integers(len(self.B), size=len(self.B) // 2 + 1)
        return self.with_rows(self.B[i], self.row_lower[i], self.row_upper[i])

    def with_repeated_variables(self, rng):
        """Some variables become the mean of two copies."""
        n = len(self.c)
        j = np.r_[np.arange(n), rng.permutation(n)[: n // 3 + 1]]
        mean = np.eye(n)[:, j] / np.bincount(j)[:, None]
        changes = {"H": mean.T @ self.H @ mean, "c": self.c @ mean, "B": self.B @ mean}
        return replace(self, lower=self.lower[j], upper=self.upper[j], **changes)


def _limits_around(rng, value, degenerate):
    """Limits of every kind about `value`, and multipliers that fit them."""
    kind = rng.integers(7, size=len(value))
    below, above = np.where(rng.random((2, len(value))) < 0.5, np.inf, 0.1 + rng.random((2, len(value))))
    at_lower, at_upper = np.isin(kind, (0, 1, 3)), np.isin(kind, (2, 3))
    sign = np.select([kind == 3, at_lower, at_upper], [rng.choice((-1, 1), len(value)), 1, -1], 0)
    multipliers = sign * rng.integers(1, 9, len(value)) / 8 * (rng.random(len(value)) >= degenerate)
    return value - np.where(at_lower, 0, below), value + np.where(at_upper, 0, above), multipliers


def planted(seed, rank=None, degenerate=0.0, n=None, m=None):
    """A problem round an exact KKT point. `degenerate` is the share of active limits without force."""
    rng = np.random.default_rng(seed)
    n, m = n or rng.integers(2, 40), m or rng.integers(1, 40)
    B = rng.integers(-8, 9, size=(m, n)) / 4 * (rng.random((m, n)) < rng.choice((0.08, 0.2, 0.9)))
    B[0, 0] = 1
    root = rng.integers(-4, 5, size=(n, rng.integers(n + 1) if rank is None else rank)) / 4
    H, x = root @ root.T, rng.integers(-16, 17, size=n) / 8
    row_lower, row_upper, y = _limits_around(rng, B @ x, degenerate)
    lower, upper, z = _limits_around(rng, x, degenerate)
    c = B.T @ y + z - H @ x
    return Qp(H, c, B, row_lower, row_upper, lower, upper, 0.5 * x @ H @ x + c @ x)


def support(multipliers, lower, upper):
    """Each multiplier times the limit that its sign picks; not finite if that limit is absent."""
    used = multipliers != 0
    return multipliers[used] @ np.where(multipliers > 0, lower, upper)[used]


def assert_feasible(p, x):
    assert ((p.lower <= x) & (x <= p.upper)).all()
    activity, size = p.B @ x, 1 + abs(p.B) @ abs(x)
    assert (np.maximum(p.row_lower - activity, activity - p.row_upper) <= 1.01e-7 * size).all()


def assert_solves(p, result):
    assert str(result.status) == "optimal", result.message
    x, y, z = result.x, result.duals.linear, result.duals.bounds
    assert_feasible(p, x)
    terms = 1 + abs(p.H) @ abs(x) + abs(p.c) + abs(p.B.T) @ abs(y) + abs(z)
    assert (abs(p.H @ x + p.c - p.B.T @ y - z) <= 1e-7 * terms).all()
    dual = support(y, p.row_lower, p.row_upper) + support(z, p.lower, p.upper) - 0.5 * x @ p.H @ x
    assert abs(result.objective - dual) <= 2e-7 * (1 + abs(result.objective))
    assert abs(result.objective - p.optimum) <= 1e-6 * (1 + abs(p.optimum))


def assert_proves_infeasible(p, result):
    assert str(result.status) == "infeasible", result.message
    y, z = result.certificate.linear, result.certificate.bounds
    assert (abs(p.B.T @ y + z) <= 1e-9 * (abs(p.B.T) @ abs(y))).all()
    assert abs(support(y, p.row_lower, p.row_upper) + support(z, p.lower, p.upper) - 1) <= 1e-3


def assert_proves_unbounded(p, result):
    assert str(result.status) == "unbounded", result.message
    d = result.certificate
    change, noise = p.B @ d, 1e-9 * (abs(p.B) @ abs(d))
    assert (change >= -noise)[np.isfinite(p.row_lower)].all()
    assert (change <= noise)[np.isfinite(p.row_upper)].all()
    assert (d >= 0)[np.isfinite(p.lower)].all() and (d <= 0)[np.isfinite(p.upper)].all()
    assert (abs(p.H @ d) <= 1e-9 * (abs(p.H) @ abs(d))).all() and p.c @ d < 0
    assert_feasible(p, result.x)


def made_infeasible(p, seed):
    """Adds a row that contradicts a combination of the lower limits of rows and variables."""
    rng = np.random.default_rng(seed)
    y = np.isfinite(p.row_lower) * rng.integers(3, size=len(p.B)).astype(float)
    z = np.isfinite(p.lower) * rng.integers(2, size=len(p.c)).astype(float)
    least = support(y, p.row_lower, p.row_upper) + support(z, p.lower, p.upper)
    return p.with_rows(p.B.T @ y + z, -np.inf, least - 10.0 ** -rng.integers(3))


def made_unbounded(p, seed):
    """Adds two variables that cancel in every row, and whose sum pays."""
    column = np.random.default_rng(seed).integers(-2, 3, size=len(p.B))
    return p.with_variables([1, -1.5], np.c_[column, -column])
