//! The check of a point in a problem with callbacks.
