"""The correlation matrix nearest to a symmetric matrix, in the Frobenius norm."""

import numpy as np

from optihandle.expressions import Problem, diag, sum_squares, symmetric

G = np.array([[1.0, 1.0, 0.0], [1.0, 1.0, 1.0], [0.0, 1.0, 1.0]])

X = symmetric(3, "X")
solution = Problem(minimize=sum_squares(X - G), subject_to=[X >> 0, diag(X) == 1]).solve()

print("X =", solution[X].round(4), sep="\n")
print(f"distance: {np.sqrt(solution.objective):.4f}")
