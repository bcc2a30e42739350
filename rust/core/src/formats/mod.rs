//! Reading and writing MPS, SDPA and options files.
//!
//! Everything here works on bytes. The caller opens the files, and names them for the messages.

mod decode;
mod fault;
pub mod mps;
pub mod options;
pub mod sdpa;
mod text;

use crate::model::Model;
use crate::model::options::Task;
use crate::{Error, Kind, Result};
pub use decode::MAX_BYTES;
use fault::{Cause, Fault, Parsed};

#[derive(Clone, Copy, Debug)]
pub struct ReadOptions {
    /// Read integer variables as continuous ones, instead of refusing them.
    pub relax_integers: bool,
    /// Take the RHS entry of the cost row as minus a constant, instead of dropping it.
    pub objective_constant: bool,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self { relax_integers: false, objective_constant: true }
    }
}

/// What a problem file holds.
pub struct Loaded {
    pub model: Model,
    pub maximize: bool,
    /// Parts of the file that were passed over although its author may have meant them to count.
    pub warnings: Vec<String>,
}

/// The problem in an MPS, QPS or sparse SDPA file, told apart by content. Messages call the file `path`.
pub fn read(bytes: &[u8], path: &str, options: ReadOptions) -> Result<Loaded> {
    decode::parse(bytes, path, |text| {
        let first = text::lines(text).find(|line| !line.text.is_empty() && !sdpa::is_comment(line.text));
        let first = first.ok_or_else(|| Fault::new(Cause::Section, "the file holds no problem"))?;
        if sdpa::can_begin_with(first.text) {
            sdpa::load(text, options)
        } else {
            mps::parse(text, &mps::Selection::default())?.into_problem(options)
        }
    })
}

/// Refuses the integer variables that `line` declares, unless they are to be relaxed.
fn check_integers(line: Option<u32>, options: ReadOptions) -> Parsed<()> {
    match line {
        Some(line) if !options.relax_integers => {
            let message = "integer variables are not supported; to solve the continuous relaxation, pass \
                           relax_integers=True (--relax-integers on the command line)";
            Err(Fault::new(Cause::Integer, message).at(line))
        }
        _ => Ok(()),
    }
}

/// Refuses to write a model with any of the `parts` that `format` cannot hold, or one that no text format can.
fn refuse_parts(format: &str, model: &Model, task: Task, parts: &[(bool, &str)]) -> Result<()> {
    if !model.nonlinear.is_empty() {
        return Err(Error::new(Kind::Unsupported, "no file can hold a model with callbacks"));
    }
    let ignored =
        (task == Task::FeasiblePoint && model.objective.is_some(), "an objective that the task ignores");
    let present: Vec<_> = parts.iter().chain([&ignored]).filter(|part| part.0).map(|part| part.1).collect();
    if present.is_empty() {
        return Ok(());
    }
    let error =
        Error::new(Kind::Unsupported, "the {format} format cannot hold {parts}; write a .npz file instead");
    Err(error.text("format", format).text("parts", present.join(" or ")))
}
