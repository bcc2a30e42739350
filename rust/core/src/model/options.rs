//! Options.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Minimize,
    Maximize,
    FeasiblePoint,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Density {
    Auto,
    Dense,
    Sparse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HessianMode {
    Auto,
    Exact,
    Approximate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ordering {
    Auto,
    Best,
    Amd,
    Metis,
}

/// The value of every option. `None` leaves the choice to the solver.
#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    pub task: Task,
    pub infinite_bound_size: f64,
    pub tolerance: f64,
    pub time_limit: f64,
    pub max_iterations: Option<usize>,
    pub threads: Option<usize>,
    pub verbose: bool,
    pub presolve: bool,
    pub split_blocks: bool,
    pub ordering: Ordering,
    pub starts: Option<usize>,
    pub seed: usize,
    pub hessian_density: Density,
    pub initial_penalty: f64,
    pub initial_matrix_penalty: f64,
    pub min_penalty: f64,
    pub min_matrix_penalty: f64,
    pub penalty_update_speed: usize,
    pub max_inner_iterations: usize,
    pub inner_tolerance: f64,
    pub multiplier_restriction: f64,
    pub matrix_multiplier_restriction: f64,
    pub hessian_mode: HessianMode,
    pub verify_derivatives: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            task: Task::Minimize,
            infinite_bound_size: 1e20,
            tolerance: 1e-7,
            time_limit: 1e6,
            max_iterations: None,
            threads: None,
            verbose: false,
            presolve: true,
            split_blocks: true,
            ordering: Ordering::Auto,
            starts: None,
            seed: 0,
            hessian_density: Density::Auto,
            initial_penalty: 1.0,
            initial_matrix_penalty: 1.0,
            min_penalty: 1.0536712127723509e-8,
            min_matrix_penalty: 1.0536712127723509e-8,
            penalty_update_speed: 12,
            max_inner_iterations: 100,
            inner_tolerance: 1e-2,
            multiplier_restriction: 0.5,
            matrix_multiplier_restriction: 0.3,
            hessian_mode: HessianMode::Auto,
            verify_derivatives: false,
        }
    }
}
