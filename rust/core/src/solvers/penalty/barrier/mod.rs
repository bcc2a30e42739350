//! The iteration that keeps matrix inequalities strictly feasible.
