//! What `auto` picks, and solvers in combination.

mod dual_form;
mod nonconvex;
mod nonlinear;

use crate::model::{Model, Options};
use crate::run::{Method, Observer, Point, Solution};
use crate::{Error, Kind, Result};

pub fn solve(
    _model: &Model,
    _options: &Options,
    _method: Method,
    _start: Option<&Point>,
    _observer: &dyn Observer,
) -> Result<Solution> {
    Err(Error::new(Kind::Unsupported, "no method is built yet"))
}
