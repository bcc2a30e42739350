//! The penalty method's iteration for bilinear matrix inequalities: a barrier path with variable projection.
//!
//! The variables split into a *cover* `k`, which holds a factor of every bilinear term, and the rest `y`, in
//! which the problem is a linear semidefinite program. For the barrier function
//!
//! `φ(y, k) = f(y, k)/μ − Σ log det Aᵇ(y, k) + ½‖x − anchor‖²_w`
//!
//! the minimum `ψ(k)` over `y` is smooth. Trust-region steps on `ψ`, each followed by Newton steps that centre
//! `y` again, follow curved valleys along which joint Newton steps creep. Every accepted point is strictly feasible.

mod block;
mod cover;
mod descent;
mod equalities;
mod landscape;
mod newton;
mod orthogonal;
mod path;
mod region;
mod start;

pub use descent::{Descent, Event};
pub use landscape::Landscape;
pub use start::{Start, draw};
