//! Matrix inequalities in the interior-point loop.

use crate::certify::Referee;
use crate::run::{Outcome, Point, Problem, Run};
use crate::{Error, Kind, Result};

pub fn solve(_: &Problem, _: Option<&Point>, _: &mut Run, _: &mut dyn Referee) -> Result<Outcome> {
    Err(Error::new(Kind::Unsupported, "matrix inequalities are not built yet"))
}
