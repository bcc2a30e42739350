//! Every option: its Python name, type, default, NAG name, range, effect and help.

use std::ops::Bound::{Excluded, Included, Unbounded};

use super::Effect::{Ignored, NagLayer, Solver};
use super::Range::{Choices, Integers, Reals, YesNo};
use super::value::Setting;
use super::{Declaration, Range, Value};

/// Declares enums whose variants are the choices of an option.
macro_rules! choices {
    ($($name:ident { $($variant:ident = $spelling:literal),* })*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($variant),* }

        impl $name {
            const RANGE: Range = Choices(&[$($spelling),*]);
        }

        impl Setting for $name {
            fn to_value(&self, range: Range) -> Value {
                range.choices()[*self as usize].to_value(range)
            }

            fn from_value(value: &Value, range: Range) -> Self {
                [$(Self::$variant),*][range.place_of(value)]
            }
        }
    )*};
}

/// Declares `Options`, its defaults and `TABLE`.
macro_rules! options {
    ($(
        $(#[doc = $help:literal])+
        $name:ident: $type:ty = $default:expr, $nag_name:literal, $range:expr, $effect:expr;
    )*) => {
        /// The value of every option. `None` leaves the choice to the solver.
        #[derive(Clone, Debug, PartialEq)]
        pub struct Options {
            $($(#[doc = $help])+ pub $name: $type,)*
            /// A bit for each row of the table that the user set.
            pub given: u128,
        }

        impl Default for Options {
            fn default() -> Self {
                Self { $($name: $default,)* given: 0 }
            }
        }

        pub static TABLE: &[Declaration] = &[$(Declaration {
            name: stringify!($name),
            nag_name: $nag_name,
            range: $range,
            effect: $effect,
            help: concat!($($help),+),
            read: |options, range| options.$name.to_value(range),
            write: |options, value, range| options.$name = Setting::from_value(value, range),
        }),*];
    };
}

choices! {
    Task { Minimize = "Minimize", Maximize = "Maximize", FeasiblePoint = "Feasible Point" }
    Density { Auto = "Auto", Dense = "Dense", Sparse = "Sparse" }
    HessianMode { Auto = "Auto", Exact = "Exact", Approximate = "Approximate" }
    Ordering { Auto = "Auto", Best = "Best", Amd = "AMD", Metis = "METIS" }
}

/// The unit roundoff, 2⁻⁵³, and its roots.
const EPS: f64 = f64::EPSILON / 2.0;
const SQRT_EPS: f64 = 1.0536712127723509e-8;
const FOURTH_ROOT_EPS: f64 = 1.026484881901507e-4;

const ANY: i64 = i64::MAX;
const TOLERANCE: Range = Reals(Excluded(EPS), Excluded(f64::INFINITY));
const FIRST_PENALTY: Range = Reals(Included(FOURTH_ROOT_EPS), Included(1e4));
const LEAST_PENALTY: Range = Reals(Included(EPS), Included(1e-2));
const FRACTION: Range = Reals(Excluded(EPS), Excluded(1.0));

options! {
    /// Whether to minimise the objective, maximise it, or ignore it.
    task: Task = Task::Minimize, "Task", Task::RANGE, Solver;
    /// A bound of this magnitude or more is absent. The value in force when a bound is set decides.
    infinite_bound_size: f64 = 1e20, "Infinite Bound Size", Reals(Included(1e3), Unbounded), Solver;
    /// The largest relative error in feasibility, stationarity and gap that `optimal` allows.
    tolerance: f64 = 1e-7, "Stop Tolerance 2", TOLERANCE, Solver;
    /// Seconds after which a solve ends with its best iterate.
    time_limit: f64 = 1e6, "Time Limit", Reals(Excluded(0.0), Unbounded), Solver;
    /// Iterations (outer ones for `penalty`) after which a solve ends. Each method has its own default.
    max_iterations: Option<usize> = None, "Outer Iteration Limit", Integers(0, ANY), Solver;
    /// The most threads that one solve uses. By default, one for each core.
    threads: Option<usize> = None, "", Integers(1, 1024), Solver;
    /// Whether to log the iterations and a summary to `sys.stdout`.
    verbose: bool = false, "", YesNo, Solver;
    /// Whether to simplify the model before solving it.
    presolve: bool = true, "", YesNo, Solver;
    /// Whether to split matrix inequalities into their independent blocks.
    split_blocks: bool = true, "Presolve Block Detect", YesNo, Solver;
    /// The ordering of sparse factorisations: minimum degree, nested dissection, or the better of the two.
    ordering: Ordering = Ordering::Auto, "Matrix Ordering", Ordering::RANGE, Solver;
    /// How many starting points a nonconvex problem gets. By default the strategy decides.
    starts: Option<usize> = None, "", Integers(1, 1_000_000), Solver;
    /// The seed of the random starting points.
    seed: usize = 0, "", Integers(0, ANY), Solver;
    /// When set, it lowers `tolerance` to this value.
    stop_tolerance_1: f64 = 1e-6, "Stop Tolerance 1", TOLERANCE, Solver;
    /// When set, it lowers `tolerance` to this value.
    stop_tolerance_feasibility: f64 = 1e-7, "Stop Tolerance Feasibility", TOLERANCE, Solver;

    /// `penalty`: how the Newton matrix is stored.
    hessian_density: Density = Density::Auto, "Hessian Density", Density::RANGE, Solver;
    /// `penalty`: the first penalty parameter of scalar constraints.
    initial_penalty: f64 = 1.0, "Init Value P", FIRST_PENALTY, Solver;
    /// `penalty`: the first penalty parameter of matrix inequalities.
    initial_matrix_penalty: f64 = 1.0, "Init Value Pmat", FIRST_PENALTY, Solver;
    /// `penalty`: the floor of the scalar penalty parameter.
    min_penalty: f64 = SQRT_EPS, "P Min", LEAST_PENALTY, Solver;
    /// `penalty`: the floor of the matrix penalty parameter.
    min_matrix_penalty: f64 = SQRT_EPS, "Pmat Min", LEAST_PENALTY, Solver;
    /// `penalty`: outer iterations in which the penalties fall by 1e8, or by up to 1e4 with blocks.
    penalty_update_speed: usize = 12, "P Update Speed", Integers(1, 100), Solver;
    /// `penalty`: the most Newton steps in one outer iteration.
    max_inner_iterations: usize = 100, "Inner Iteration Limit", Integers(1, ANY), Solver;
    /// `penalty`: the accuracy of each inner minimisation.
    inner_tolerance: f64 = 1e-2, "Inner Stop Tolerance", Reals(Excluded(EPS), Included(1e3)), Solver;
    /// `penalty`: the damping of the updates of scalar multipliers.
    multiplier_restriction: f64 = 0.5, "U Update Restriction", FRACTION, Solver;
    /// `penalty`: the damping of the updates of matrix multipliers.
    matrix_multiplier_restriction: f64 = 0.3, "Umat Update Restriction", FRACTION, Solver;
    /// `nonlinear`: the Hessian callback, or a quasi-Newton approximation. `auto` uses a callback if given.
    hessian_mode: HessianMode = HessianMode::Auto, "Hessian Mode", HessianMode::RANGE, Solver;
    /// `nonlinear`: whether to check the given derivatives against differences first.
    verify_derivatives: bool = false, "Verify Derivatives", YesNo, Solver;

    /// The unit of the main log, or -1 for none.
    print_file: i64 = 6, "Print File", Integers(-1, ANY), NagLayer;
    /// The detail of the main log: 0 nothing, 1 the outcome, 2 and up the iterations.
    print_level: usize = 2, "Print Level", Integers(0, 5), NagLayer;
    /// Whether the log starts with the options.
    print_options: bool = true, "Print Options", YesNo, NagLayer;
    /// Whether the log ends with the variables, or with the multipliers too.
    print_solution: &'static str = "No", "Print Solution", Choices(&["No", "X", "Yes", "All"]), NagLayer;
    /// The unit of a second log, or -1 for none.
    monitoring_file: i64 = -1, "Monitoring File", Integers(-1, ANY), NagLayer;
    /// The detail of the second log.
    monitoring_level: usize = 4, "Monitoring Level", Integers(0, 5), NagLayer;
    /// Outer iterations between returns to the caller, or 0 for none.
    monitor_frequency: usize = 0, "Monitor Frequency", Integers(0, ANY), NagLayer;
    /// Whether times are reported.
    stats_time: &'static str = "No", "Stats Time", Choices(&["Yes", "No", "CPU", "Wall Clock"]), NagLayer;
    /// Whether each option is echoed as it is set.
    list: bool = false, "List", YesNo, NagLayer;
    /// Whether the solve starts from the given `x`.
    initial_x: &'static str = "User", "Initial X", Choices(&["Automatic", "User"]), NagLayer;
    /// Where the first multipliers come from.
    initial_u: &'static str = "Automatic", "Initial U",
        Choices(&["Automatic", "User", "Keep Previous"]), NagLayer;
    /// Whether the DIMACS errors are reported. They always count towards `optimal`.
    dimacs_measures: &'static str = "Check", "DIMACS Measures", Choices(&["Compute", "Check", "No"]), NagLayer;

    /// Penalty parameters always start from their options.
    initial_p: &'static str = "Automatic", "Initial P", Choices(&["Automatic", "Keep Previous"]), Ignored;
    /// An inner minimisation that stalls always ends early.
    inner_stop_criteria: &'static str = "Heuristic", "Inner Stop Criteria",
        Choices(&["Heuristic", "Strict"]), Ignored;
    /// Each method has one line search.
    linesearch_mode: &'static str = "Auto", "Linesearch Mode",
        Choices(&["Auto", "Fullstep", "Armijo", "Goldstein"]), Ignored;
    /// The formulas for the Newton matrix are chosen by counted work.
    preference: &'static str = "Speed", "Preference", Choices(&["Speed", "Memory"]), Ignored;
    /// A solve ends as `inaccurate` only when it can get no further.
    stop_criteria: &'static str = "Soft", "Stop Criteria", Choices(&["Soft", "Strict"]), Ignored;
    /// Equalities are always handled as equalities.
    transform_constraints: &'static str = "Auto", "Transform Constraints",
        Choices(&["Auto", "No", "Equalities"]), Ignored;
    /// There is one sparse factorisation.
    nlp_factorization_method: &'static str = "MA97", "NLP Factorization Method",
        Choices(&["MA97", "MA86"]), Ignored;
}
