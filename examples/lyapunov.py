"""Proves that dx/dt = Ax is stable, by a Lyapunov function xᵀPx."""

import numpy as np

from optihandle.expressions import Problem, symmetric, trace

A = np.array([[-1.0, 4.0, 0.0], [0.0, -2.0, 3.0], [-0.5, 0.0, -3.0]])
identity = np.eye(3)

P = symmetric(3, "P")
solution = Problem(minimize=trace(P), subject_to=[P >> 0, A.T @ P + P @ A << -identity]).solve()

print("P =", solution[P].round(4), sep="\n")
print("eigenvalues of P:", np.linalg.eigvalsh(solution[P]).round(4))
