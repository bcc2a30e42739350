//! Solving the dual of a semidefinite program that arrives in primal form.
