//! Families of problems that share their matrices.
