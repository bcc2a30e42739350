//! The routes of convex linear and quadratic families, which work on eight members at a time.

use super::active_set::{self, ActiveSet};
use super::group::{Forms, Group};
use super::interior::{self, Interior};
use super::{Answers, FAILED, Members, Varying};
use crate::linalg::convexity::is_semidefinite;
use crate::linalg::lanes::WIDTH;
use crate::model::Model;
use crate::model::options::Task;
use crate::run::{Method, Problem, Run};
use crate::{Result, Threads};

/// A thread's lanes take about 2 kB for each variable and row.
const LARGEST_ORDER: usize = 20_000;
/// The interior-point method's own targets, as shares of the tolerance. A refused lane goes on to the next.
const TARGETS: [f64; 3] = [1e-1, 1e-3, 1e-6];

/// What a family's members share.
pub struct Plan {
    forms: Forms,
    pub active_set: Option<active_set::Plan>,
    pub interior: Option<interior::Plan>,
}

impl Plan {
    /// `None` if every member must go to the ordinary solvers.
    pub fn new(
        model: &Model,
        method: Method,
        varying: Varying,
        run: &Run,
        threads: Threads,
    ) -> Result<Option<Self>> {
        let suitable = model.blocks.is_empty()
            && model.nonlinear.is_empty()
            && model.nvar + model.nrows() <= LARGEST_ORDER
            && matches!(method, Method::Auto | Method::Interior)
            && run.options.task != Task::FeasiblePoint;
        let problem = Problem::new(model, run.options.task);
        if !(suitable && is_semidefinite(&problem.h, run)?) {
            return Ok(None);
        }
        let forms = Forms::new(problem, varying);
        let interior = interior::Plan::new(&forms.scaled);
        // Pivots may cost as much as the route after them, so a member loses at most a factor of two.
        let budget = interior.as_ref().map_or(f64::INFINITY, interior::Plan::work);
        let active_set = (method == Method::Auto)
            .then(|| active_set::Plan::new(&forms.scaled, varying, budget, threads))
            .flatten();
        let interior = interior.filter(interior::Plan::pays);
        Ok((active_set.is_some() || interior.is_some()).then_some(Self { forms, active_set, interior }))
    }
}

/// One thread's workspace.
pub struct Worker<'a> {
    plan: &'a Plan,
    run: &'a Run<'a>,
    group: Group<'a>,
    active_set: Option<ActiveSet<'a>>,
    /// Made on first use, which in a strictly convex family seldom comes.
    interior: Option<Interior<'a>>,
    iteration_limit: usize,
}

impl<'a> Worker<'a> {
    pub fn new(plan: &'a Plan, run: &'a Run<'a>) -> Self {
        let iteration_limit = run.options.max_iterations.unwrap_or(usize::MAX);
        let active_set = plan.active_set.as_ref().map(|plan| ActiveSet::new(plan, iteration_limit));
        Self {
            plan,
            run,
            group: Group::new(&plan.forms, run.options),
            active_set,
            interior: None,
            iteration_limit,
        }
    }

    /// Answers what it can of the `unsolved` members, and takes those off the list.
    pub fn solve(
        &mut self,
        members: Members,
        answers: &mut Answers,
        unsolved: &mut Vec<usize>,
    ) -> Result<()> {
        answers.status.fill(FAILED);
        for route in [Self::pivot, Self::follow_path] {
            for positions in unsolved.chunks(WIDTH) {
                route(self, &members, positions, answers);
                self.run.poll()?;
            }
            unsolved.retain(|&k| answers.status[k] == FAILED);
        }
        Ok(())
    }

    fn pivot(&mut self, members: &Members, positions: &[usize], answers: &mut Answers) {
        let Self { active_set: Some(solver), group, run, .. } = self else { return };
        let valid = group.load(members, positions);
        let pivots = solver.solve(&group.scaled, valid, &mut group.points, &|| run.poll().is_err());
        group.accept(pivots, answers);
    }

    fn follow_path(&mut self, members: &Members, positions: &[usize], answers: &mut Answers) {
        let Self { plan: Plan { forms, interior: Some(plan), .. }, group, run, .. } = self else { return };
        let solver =
            self.interior.get_or_insert_with(|| Interior::new(&forms.scaled, plan, self.iteration_limit));
        let mut wanted = group.load(members, positions);
        solver.start(&group.scaled, wanted);
        for share in TARGETS {
            if !wanted.contains(&true) {
                break;
            }
            let target = share * run.options.tolerance;
            let iterations =
                solver.solve(&group.scaled, wanted, target, &mut group.points, &|| run.poll().is_err());
            wanted = group.accept(iterations, answers);
        }
    }
}
