//! Reductions, block splitting and scaling, and the way back.

pub mod blocks;
