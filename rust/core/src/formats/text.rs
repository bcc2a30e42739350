//! Lines and numbers, as every format spells them.

use super::fault::{Parsed, Quoted, refuse};

/// The most bytes on a line of an MPS or options file.
pub const MAX_LINE: usize = 65_536;

#[derive(Clone, Copy)]
pub struct Line<'a> {
    /// Counted from 1.
    pub number: u32,
    /// Without its end and trailing blanks.
    pub text: &'a str,
}

impl Line<'_> {
    pub fn check_length(self, limit: usize) -> Parsed<()> {
        if self.text.len() > limit {
            refuse!(Limit, "the line is longer than the limit of {limit} bytes");
        }
        Ok(())
    }
}

/// The lines of `text`, which may end in LF, CRLF or CR.
pub fn lines(mut text: &str) -> impl Iterator<Item = Line<'_>> {
    let mut number = 0;
    std::iter::from_fn(move || {
        if text.is_empty() {
            return None;
        }
        let (line, rest) =
            text.split_at(memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len()));
        let end = match rest.as_bytes() {
            // Text mode on Windows turns CRLF into this.
            [b'\r', b'\r', b'\n', ..] => 3,
            [b'\r', b'\n', ..] => 2,
            _ => rest.len().min(1),
        };
        (text, number) = (&rest[end..], number + 1);
        Some(Line { number, text: line.trim_ascii_end() })
    })
}

/// The value of `word`, which may have a Fortran exponent or be infinite or NaN.
#[inline]
pub fn try_number(word: &str) -> Option<f64> {
    fast_float2::parse(word).ok().or_else(|| respelled(word))
}

#[cold]
fn respelled(word: &str) -> Option<f64> {
    let mut word = word.replace(['D', 'd'], "e").replace('\u{2212}', "-");
    // Fortran leaves the letter out of a long exponent, as in 0.5-100.
    if let Some(sign) =
        word.rfind(['+', '-']).filter(|&sign| word[..sign].contains('.') && !word.contains(['e', 'E']))
    {
        word.insert(sign, 'e');
    }
    fast_float2::parse(word).ok()
}

/// A number that may be infinite.
#[inline]
pub fn number(word: &str) -> Parsed<f64> {
    match try_number(word) {
        Some(value) if !value.is_nan() => Ok(value),
        _ => not_a_number(word),
    }
}

#[inline]
pub fn finite_number(word: &str) -> Parsed<f64> {
    let value = number(word)?;
    if value.is_infinite() {
        refuse!(Number, "{} is not a finite number", Quoted(word));
    }
    Ok(value)
}

#[cold]
fn not_a_number(word: &str) -> Parsed<f64> {
    if word.is_empty() {
        refuse!(Fields, "a value is missing");
    }
    if word.contains(',') && try_number(&word.replace(',', "")).is_some() {
        refuse!(
            Number,
            "{} has a comma, which could be a decimal comma or group digits; write numbers with a decimal \
             point and no separators",
            Quoted(word)
        );
    }
    refuse!(Number, "{} is not a number", Quoted(word))
}
