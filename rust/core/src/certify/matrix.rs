//! What matrix inequalities add to each check.
