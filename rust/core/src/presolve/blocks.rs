//! Splitting matrix inequalities into independent blocks, and the way back.
