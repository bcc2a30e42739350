"""A static gain u = Ky that minimises the H∞ norm from w to z, by the bounded real lemma.

The plant is dx/dt = A0·x + B1·w + B·u, z = C1·x + D12·u, y = C·x.
"""

import numpy as np

from optihandle.expressions import Problem, block, matrix, scalar, symmetric

# Two masses on springs with little damping. The force acts on the first, whose motion is measured.
A0 = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, -0.1, 0], [1, -1, 0, -0.1]])
B1 = np.array([[0], [0], [0], [1]])
B = np.array([[0], [0], [1], [0]])
C1 = np.array([[0, 1, 0, 0], [0, 0, 0, 0]])
D12 = np.array([[0], [1]])
C = np.array([[1, 0, 0, 0], [0, 0, 1, 0]])

P, K, gamma = symmetric(4, "P"), matrix(1, 2, "K"), scalar("gamma")
A = A0 + B @ K @ C
Cz = C1 + D12 @ K @ C
lemma = block(
    [
        [A.T @ P + P @ A, P @ B1, Cz.T],
        [B1.T @ P, -gamma * np.eye(1), 0],
        [Cz, 0, -gamma * np.eye(2)],
    ]
)
solution = Problem(minimize=gamma, subject_to=[P >> 0, lemma << 0]).solve()

print("K =", solution[K].round(4))
print(f"closed-loop norm: {solution[gamma]:.4f}")
