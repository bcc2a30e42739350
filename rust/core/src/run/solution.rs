//! Statuses, measures and results.

use super::{Duals, Point};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Auto,
    Penalty,
    Interior,
    Nonlinear,
}

impl Method {
    pub const ALL: [Self; 4] = [Self::Auto, Self::Penalty, Self::Interior, Self::Nonlinear];

    pub fn name(self) -> &'static str {
        ["auto", "penalty", "interior", "nonlinear"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Optimal,
    Infeasible,
    Unbounded,
    LocallyInfeasible,
    Inaccurate,
    Stalled,
    IterationLimit,
    TimeLimit,
    Stopped,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Optimal => "optimal",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::LocallyInfeasible => "locally_infeasible",
            Self::Inaccurate => "inaccurate",
            Self::Stalled => "stalled",
            Self::IterationLimit => "iteration_limit",
            Self::TimeLimit => "time_limit",
            Self::Stopped => "stopped",
        }
    }
}

/// Relative errors of a point, as `certify` measures them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Residuals {
    pub feasibility: f64,
    pub stationarity: f64,
    pub gap: f64,
    /// The six DIMACS errors, for a problem with linear matrix inequalities.
    pub dimacs: Option<[f64; 6]>,
}

impl Residuals {
    pub const UNKNOWN: Self =
        Self { feasibility: f64::INFINITY, stationarity: f64::INFINITY, gap: f64::INFINITY, dimacs: None };

    /// The largest error; infinite if one is NaN.
    pub fn worst(&self) -> f64 {
        let errors = [self.feasibility, self.stationarity, self.gap]
            .into_iter()
            .chain(self.dimacs.into_iter().flatten());
        errors.map(|error| if error.is_nan() { f64::INFINITY } else { error.abs() }).fold(0.0, f64::max)
    }
}

/// One line of the log and of the history, in the solver's own measures.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Iteration {
    pub iteration: usize,
    pub objective: f64,
    pub optimality: f64,
    pub feasibility: f64,
    pub complementarity: f64,
    /// The penalty or barrier parameter.
    pub penalty: f64,
    /// Newton steps, or trial points, that this iteration took.
    pub inner_steps: usize,
}

/// How much work a solve did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub iterations: usize,
    pub newton_steps: usize,
    pub line_search_steps: usize,
    pub objective_evaluations: usize,
    pub gradient_evaluations: usize,
    pub hessian_evaluations: usize,
    pub constraint_evaluations: usize,
    pub jacobian_evaluations: usize,
}

/// The proof of a status other than `optimal`.
#[derive(Clone, Debug, PartialEq)]
pub enum Certificate {
    /// Multipliers that combine the constraints into `0 ≥ 1`.
    Farkas(Duals),
    /// A feasible direction along which the objective improves without end.
    Ray(Vec<f64>),
}

/// How a solver ended, in the variables of the problem that it was given.
///
/// The status is a claim. `optimal`, `infeasible` and `unbounded` stand only if the referee accepted them.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub status: Status,
    /// The best iterate.
    pub point: Point,
}

/// The certified result of a solve, in the user's terms.
#[derive(Clone, Debug)]
pub struct Solution {
    pub status: Status,
    /// With `task = maximize` the multipliers are negated, so that they still balance the user's gradient.
    pub point: Point,
    pub objective: f64,
    pub residuals: Residuals,
    pub certificate: Option<Certificate>,
    pub counts: Counts,
    pub history: Vec<Iteration>,
    pub method: Method,
    pub is_global: bool,
    pub seconds: f64,
    /// The status in a sentence, with its cause where one is known.
    pub message: String,
}
