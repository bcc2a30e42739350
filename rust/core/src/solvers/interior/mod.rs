//! The primal-dual interior-point method for convex problems.
//!
//! `path` is the loop, over the interface in `cone`. `scalar` is the cone of bounds and rows. `polyhedral` and
//! `semidefinite` each supply a Newton system, a start, and the rules for steps and for stopping.

mod cone;
mod path;
mod polyhedral;
mod scalar;
mod semidefinite;

use crate::Result;
use crate::certify::Referee;
use crate::run::{Outcome, Point, Problem, Run};

/// Solves a problem whose `H` is semidefinite and whose matrix inequalities are linear.
pub fn solve(
    problem: &Problem,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Outcome> {
    if problem.blocks.is_empty() {
        polyhedral::solve(problem, start, run, referee)
    } else {
        semidefinite::solve(problem, start, run, referee)
    }
}
