//! Schur complements of matrix inequalities.
