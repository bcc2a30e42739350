"""Small models with known answers, and ways to look into a handle."""

import numpy as np

from optihandle import Handle

QP_X = np.array([2, -7 / 30, -4 / 15, -0.3, -0.1, 2, 2, -16 / 9, -41 / 90])
QP_OBJECTIVE = -8.0677778


def qp():
    """The example of NAG's E04RJF."""
    handle = Handle(9)
    H = np.zeros((9, 9))
    H[:5, :5] = 1 + np.eye(5)
    handle.set_quadratic_objective(H, [-4, -1, -1, -1, -1, -1, -1, -0.1, -0.3])
    handle.set_bounds(-2, 2)
    B = [[1, 1, 1, 1, 1, 1, 1, 1, 4], [1, 2, 3, 4, -2, 1, 1, 1, 1], [1, -1, 1, -1, 1, 1, 1, 1, 1]]
    handle.set_linear_constraints(B, -2, [1.5, 1.5, 4])
    return handle


def two_variable_bmi():
    handle = Handle(2)
    handle.set_linear_objective([1, 0])
    block = handle.add_matrix_inequality([[0, 0], [0, -8]], [[[0, -2], [-2, 0]], [[-1, 0], [0, 0]]])
    handle.add_bilinear_terms(
        block, {(0, 0): [[-2, 0], [0, -1]], (0, 1): [[0, 1], [1, 0]], (1, 1): [[1, 0], [0, -1]]}
    )
    return handle


def every_part():
    """A model with each part that can be stored, and with options."""
    handle = Handle(3)
    handle.set_option("infinite_bound_size", 1e30)
    handle.set_quadratic_objective([[2, 0.1, 0], [0.1, 2, 0], [0, 0, 1 / 3]], [1, -1, 0.5], constant=7)
    handle.set_bounds([-1e25, -np.inf, 0], [4, 5, np.inf])
    handle.set_linear_constraints([[1, 1, 0], [0, 1, -1]], [1, -np.inf], [1, 3])
    handle.add_matrix_inequality(-np.eye(2), {2: [[0, 1], [1, 0]]})
    block = handle.add_matrix_inequality(-9 * np.eye(3), {0: np.eye(3)})
    handle.add_bilinear_terms(block, {(1, 0): np.diag([1, 0, 2])})
    handle._core.set_names("all parts", "cost", ["x", "ÿ", "<z>"], ["sum", "gap"])
    handle.set_option("infinite_bound_size", 1e10)
    handle.set_option("time_limit", np.inf)
    handle.set_option("Hessian Density", "Dense")
    return handle


def contents(handle):
    """Everything that a handle holds, in plain lists that compare exactly."""

    def plain(value):
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return (
            [plain(item) for item in value]
            if isinstance(value, (list, tuple))
            else np.asarray(value).tolist()
        )

    return plain(handle._core.export()) | {
        "names": handle._core.names(),
        "options": handle._core.given_options(),
    }


def stored_matrix(handle, name):
    """B, or the upper triangle of H, as a dense array."""
    values, rows, columns = handle._core.export()[name]
    dense = np.zeros((handle.nrows if name == "b" else handle.nvar, handle.nvar))
    dense[rows, columns] = values
    return dense


def dense_qp(n):
    rng, handle = np.random.default_rng(0), Handle(n)
    noise = rng.normal(size=(n, n))
    handle.set_quadratic_objective(noise + noise.T + n * np.eye(n), n * rng.normal(size=n))
    handle.set_bounds(-1, 1)
    return handle
