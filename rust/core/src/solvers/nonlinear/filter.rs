//! Which trial points a line search accepts (Wächter and Biegler, section 2.3).

const INFEASIBILITY_MARGIN: f64 = 1e-5;
const OBJECTIVE_MARGIN: f64 = 1e-8;
const ARMIJO: f64 = 1e-8;

/// The infeasibility `θ` and the barrier objective `φ` of a point.
#[derive(Clone, Copy, Debug)]
pub struct Merit {
    pub theta: f64,
    pub phi: f64,
}

impl Merit {
    /// Whether `self` is better than `other` in one measure at least.
    fn improves_on(self, other: Self) -> bool {
        self.theta < (1.0 - INFEASIBILITY_MARGIN) * other.theta
            || self.phi - other.phi <= other.rounding() - OBJECTIVE_MARGIN * other.theta
    }

    fn rounding(self) -> f64 {
        10.0 * f64::EPSILON * self.phi.abs()
    }
}

pub struct Filter {
    /// No point may be more infeasible than this.
    pub ceiling: f64,
    /// Below this infeasibility a descent step must lower the objective.
    threshold: f64,
    mu: f64,
    entries: Vec<Merit>,
}

impl Filter {
    pub fn new(theta: f64) -> Self {
        Self { ceiling: 1e4 * theta.max(1.0), threshold: 1e-4 * theta.max(1.0), mu: 0.0, entries: Vec::new() }
    }

    /// The entries belong to one barrier problem, and go when `μ` changes.
    pub fn follow(&mut self, mu: f64) {
        if mu != std::mem::replace(&mut self.mu, mu) {
            self.clear();
        }
    }

    /// Returns whether there were entries.
    pub fn clear(&mut self) -> bool {
        !std::mem::take(&mut self.entries).is_empty()
    }

    pub fn add(&mut self, merit: Merit) {
        self.entries.retain(|entry| entry.theta < merit.theta || entry.phi < merit.phi);
        self.entries.push(merit);
    }

    pub fn admits(&self, trial: Merit) -> bool {
        trial.theta <= self.ceiling && self.entries.iter().all(|&entry| trial.improves_on(entry))
    }

    /// Judges a step of length `alpha` along a direction on which `φ` has this `slope`, and remembers the point
    /// that it leaves unless the objective fell as predicted.
    pub fn accepts(&mut self, current: Merit, trial: Merit, alpha: f64, slope: f64) -> bool {
        let descends = slope < 0.0 && alpha * (-slope).powf(2.3) > current.theta.powf(1.1);
        let armijo = trial.phi - current.phi <= ARMIJO * alpha * slope + current.rounding();
        let soars = trial.phi - current.phi > 1e5 * current.phi.abs().max(10.0);
        let better = if descends && current.theta <= self.threshold {
            armijo
        } else {
            trial.improves_on(current) && !soars
        };
        let accepted = better && self.admits(trial);
        if accepted && !(descends && armijo) {
            self.add(current);
        }
        accepted
    }

    /// The step length below which the linear models promise no acceptable point.
    pub fn shortest_step(&self, current: Merit, slope: f64) -> f64 {
        let mut shortest = INFEASIBILITY_MARGIN;
        if slope < 0.0 {
            shortest = shortest.min(OBJECTIVE_MARGIN * current.theta / -slope);
            if current.theta <= self.threshold {
                shortest = shortest.min(current.theta.powf(1.1) / (-slope).powf(2.3));
            }
        }
        0.05 * shortest
    }
}
