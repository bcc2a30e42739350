//! What every solver is given and gives back.

mod control;
mod problem;
mod solution;

pub use control::{Observer, Run, Silent};
pub use problem::{Duals, Point, Problem};
pub use solution::{Certificate, Counts, Iteration, Method, Outcome, Residuals, Solution, Status};
