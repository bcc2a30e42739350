//! Options files: one setting to a line, between `Begin` and `End`.

use super::decode;
use super::fault::{Cause, Fault, Parsed};
use super::text::{MAX_LINE, lines};
use crate::Result;

/// The settings of the first section, without comments, each after its line number.
pub fn read(bytes: &[u8], path: &str) -> Result<Vec<(u32, String)>> {
    decode::parse(bytes, path, settings)
}

fn settings(text: &str) -> Parsed<Vec<(u32, String)>> {
    let mut settings = Vec::new();
    let mut begin = None;
    for line in lines(text) {
        line.check_length(MAX_LINE).map_err(|fault| fault.at(line.number))?;
        let words: Vec<_> =
            line.text.split(['*', '#']).next().unwrap_or_default().split_whitespace().collect();
        let Some(first) = words.first() else { continue };
        if begin.is_none() {
            begin = first.eq_ignore_ascii_case("begin").then_some(line.number);
        } else if first.eq_ignore_ascii_case("end") {
            return Ok(settings);
        } else {
            settings.push((line.number, words.join(" ")));
        }
    }
    Err(match begin {
        None => Fault::new(Cause::Section, "the file has no line 'Begin'"),
        Some(line) => Fault::new(Cause::Section, "this 'Begin' has no line 'End' after it").at(line),
    })
}
