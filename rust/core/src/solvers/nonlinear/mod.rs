//! The filter line-search method for problems with callbacks.
