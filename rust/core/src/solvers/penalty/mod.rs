//! The penalty method.

pub mod barrier;

use crate::certify::Referee;
use crate::run::{Outcome, Point, Problem, Run};
use crate::{Error, Kind, Result};

pub fn solve(
    _problem: &Problem,
    _start: Option<&Point>,
    _run: &mut Run,
    _referee: &mut dyn Referee,
) -> Result<Outcome> {
    Err(Error::new(Kind::Unsupported, "the penalty method is not built yet"))
}
