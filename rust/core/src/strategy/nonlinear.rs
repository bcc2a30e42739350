//! The path of a model with callbacks.
