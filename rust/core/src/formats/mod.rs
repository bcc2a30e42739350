//! Reading and writing MPS, SDPA and options files.
