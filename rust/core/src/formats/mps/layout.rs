//! Cutting a data line into the six fields of the format.

use super::section::{Section, first_word};
use crate::formats::fault::{Parsed, Quoted, refuse};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// Names are in columns 5–12, 15–22 and 40–47, and may hold blanks.
    Fixed,
    /// Blanks part the fields.
    Free,
    /// A tab or several blanks part the fields: a fixed file after an editor has shifted it.
    Gapped,
}

/// The fields of a data line. Those left out are empty.
#[derive(Default)]
pub struct Record<'a> {
    /// The type of a row or bound.
    pub code: &'a str,
    /// The row that is declared, the column, or the set.
    pub name: &'a str,
    /// A row or column with its value, twice.
    pub pairs: [(&'a str, &'a str); 2],
}

impl Layout {
    /// `line` without what stands from column 73 on, where a punched card had its number.
    #[inline]
    pub fn without_card_number(self, line: &str) -> &str {
        if self != Self::Fixed || line.len() <= 72 {
            return line;
        }
        let card = Card::new(line);
        if card.field(61, 72).is_empty() { line[..card.offset(72)].trim_ascii_end() } else { line }
    }

    /// Fields that are left out show only in the count, or in whether a word is `known` as a row or
    /// column, whichever `section` refers to.
    #[inline]
    pub fn split<'a>(
        self,
        line: &'a str,
        section: Section,
        known: impl Fn(&str) -> bool,
    ) -> Parsed<Record<'a>> {
        if self == Self::Fixed {
            let Some(record) = fixed(line, section, known) else {
                refuse!(Fields, "the fields are not in the fixed columns that the lines above keep to");
            };
            return Ok(record);
        }
        let coded = matches!(section, Section::Rows | Section::Bounds);
        let (code, mut rest) = if coded { first_word(line) } else { ("", line) };
        let (mut words, mut count) = ([""; 6], 0);
        while !rest.is_empty() && count < words.len() {
            (words[count], rest) = if self == Self::Free { first_word(rest) } else { first_phrase(rest) };
            if count > 0 && is_remark(words[count], &known) {
                break;
            }
            count += 1;
        }
        let none = ("", "");
        let (name, pairs) = match (section, &words[..count]) {
            (Section::Rows, &[name]) => (name, [none; 2]),
            (Section::Rows, _) => return expected("a type and a name", line),
            (Section::Bounds, &[column]) => ("", [(column, ""), none]),
            (Section::Bounds, &[set, column]) if known(column) && !(takes_value(code) && known(set)) => {
                (set, [(column, ""), none])
            }
            (Section::Bounds | Section::Rhs | Section::Ranges, &[name, value]) => ("", [(name, value), none]),
            (_, &[name, first, value]) => (name, [(first, value), none]),
            (Section::Bounds, _) => return expected("a type, a set, a column and a value", line),
            (Section::Rhs | Section::Ranges, &[a, b, c, d]) => ("", [(a, b), (c, d)]),
            (_, &[name, a, b, c, d]) => (name, [(a, b), (c, d)]),
            _ => return expected("a name and then one or two pairs of a name and a value", line),
        };
        Ok(Record { code, name, pairs })
    }
}

/// Whether the rest of the line, from `word` on, is a remark.
fn is_remark(word: &str, known: impl Fn(&str) -> bool) -> bool {
    word.starts_with(['$', '*']) && !known(word)
}

pub fn takes_value(bound_type: &str) -> bool {
    !["FR", "MI", "PL", "BV"].iter().any(|code| bound_type.eq_ignore_ascii_case(code))
}

#[cold]
fn expected<T>(fields: &str, line: &str) -> Parsed<T> {
    let words: Vec<_> = line.split_ascii_whitespace().collect();
    refuse!(Fields, "expected {fields}, but found {}", Quoted(&words.join(" ")))
}

/// The text up to the first tab or pair of blanks, and what follows it.
fn first_phrase(text: &str) -> (&str, &str) {
    let text = text.trim_ascii_start();
    let end = [text.find('\t'), text.find("  ")].into_iter().flatten().min().unwrap_or(text.len());
    (text[..end].trim_ascii_end(), text[end..].trim_ascii_start())
}

/// A line by its columns, which count characters from 0.
#[derive(Clone, Copy)]
struct Card<'a> {
    line: &'a str,
    ascii: bool,
}

impl<'a> Card<'a> {
    #[inline]
    fn new(line: &'a str) -> Self {
        Self { line, ascii: line.is_ascii() }
    }

    #[inline]
    fn offset(self, column: usize) -> usize {
        if self.ascii { column.min(self.line.len()) } else { self.wide_offset(column) }
    }

    #[cold]
    fn wide_offset(self, column: usize) -> usize {
        self.line.char_indices().nth(column).map_or(self.line.len(), |(offset, _)| offset)
    }

    #[inline]
    fn is_blank(self, column: usize) -> bool {
        self.line.as_bytes().get(self.offset(column)).is_none_or(|&byte| byte == b' ')
    }

    #[inline]
    fn field(self, from: usize, to: usize) -> &'a str {
        self.line[self.offset(from)..self.offset(to.max(from))].trim_ascii()
    }
}

/// The fields by their columns. A number may run over the end of its field, as long as no name follows.
#[inline]
fn fixed<'a>(line: &'a str, section: Section, known: impl Fn(&str) -> bool) -> Option<Record<'a>> {
    let card = Card::new(line);
    let (blank, field, end) = (|column| card.is_blank(column), |from, to| card.field(from, to), line.len());
    let is_over = |rest: &str| rest.is_empty() || is_remark(first_word(rest).0, &known);

    if ![0, 3, 12, 13].into_iter().all(blank) || memchr::memchr(b'\t', line.as_bytes()).is_some() {
        return None;
    }
    let mut record = Record { code: field(1, 3), name: field(4, 12), ..Record::default() };
    if record.code.is_empty() == matches!(section, Section::Rows | Section::Bounds) {
        return None;
    }
    if section == Section::Rows {
        let remark_within = record.name.contains(" $") || record.name.contains(" * ");
        return (!record.name.is_empty() && !remark_within && is_over(field(14, end))).then_some(record);
    }
    let name = field(14, 22);
    if name.is_empty() || !blank(22) {
        return None;
    }
    let after_name = field(23, end);
    let (value, rest) = if is_over(after_name) { ("", "") } else { first_word(after_name) };
    record.pairs[0] = (name, value);
    // A name with blanks may start like a remark.
    if rest.is_empty() || (is_over(rest) && !known(field(39, 47))) {
        return Some(record);
    }
    let (second, after) = first_word(field(48, end));
    record.pairs[1] = (field(39, 47), second);
    let aligned =
        blank(38) && blank(47) && field(23, 38).len() == value.len() && !record.pairs[1].0.is_empty();
    (section != Section::Bounds && aligned && is_over(after)).then_some(record)
}

/// `text` with tab stops every eight columns, if it has tabs and does not grow beyond reason by them.
pub fn expand_tabs(text: &str) -> Option<String> {
    let tabs = memchr::memchr_iter(b'\t', text.as_bytes()).count();
    if tabs == 0 || tabs > text.len() / 2 {
        return None;
    }
    let (mut expanded, mut column) = (String::new(), 0);
    for c in text.chars() {
        let (shown, width) = if c == '\t' { (' ', 8 - column % 8) } else { (c, 1) };
        expanded.extend(std::iter::repeat_n(shown, width));
        column = if matches!(c, '\n' | '\r') { 0 } else { column + width };
    }
    Some(expanded)
}
