//! Restarts and combinations of solvers for bilinear inequalities and indefinite objectives.
