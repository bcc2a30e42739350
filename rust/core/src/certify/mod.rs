//! The one judge of `optimal`, `infeasible` and `unbounded`. It sees vectors, never a solver's inner state.

mod certificates;
mod explanation;
mod judge;
pub mod lanes;
mod matrix;
pub mod nonlinear;
pub mod optimality;
#[cfg(test)]
mod tests;
mod units;

pub use explanation::heaviest_constraints;
pub use judge::Judge;
pub use units::{Units, curvature_sizes};

use crate::run::{Duals, Point, Residuals};

/// What a solver asks before it claims a status. It takes vectors in the solver's own variables, maps them
/// back to the user's, and judges them there. A solver that is refused goes on iterating.
pub trait Referee: Send {
    /// The errors of `point`. It is optimal if the worst is within the tolerance. The best point is kept.
    fn measure(&mut self, point: &Point) -> Residuals;

    /// Whether `farkas` proves that no point is feasible. Its scale and its `bounds` part do not matter.
    fn proves_infeasible(&mut self, farkas: &Duals) -> bool;

    /// Whether the objective falls without end along `ray`. The strategy then looks for a feasible point.
    fn proves_unbounded(&mut self, ray: &[f64]) -> bool;

    /// `point` in the user's variables.
    fn restore(&self, point: &Point) -> Point;
}
