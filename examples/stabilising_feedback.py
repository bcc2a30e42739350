"""A static gain u = Ky that stabilises dx/dt = Ax + Bu, y = Cx, from one bilinear matrix inequality."""

import numpy as np

from optihandle.expressions import Problem, matrix, symmetric

# An unstable plant with three states, of which two are measured.
A0 = np.array([[0.0, 1.0, 0.0], [2.0, 0.0, 1.0], [0.0, 0.0, -4.0]])
B = np.array([[0.0], [0.0], [4.0]])
C = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
identity = np.eye(3)

P, K = symmetric(3, "P"), matrix(1, 2, "K")
A = A0 + B @ K @ C
solution = Problem(subject_to=[P >> identity, A.T @ P + P @ A << -identity]).solve()

print("K =", solution[K].round(4))
print("poles without feedback:", np.linalg.eigvals(A0).round(4))
print("poles with feedback:   ", np.linalg.eigvals(solution[A]).round(4))
