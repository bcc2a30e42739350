//! Section headers.

use crate::formats::fault::{Parsed, refuse};
use crate::formats::text::try_number;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Name,
    Sense,
    ObjectiveName,
    Rows,
    Columns,
    Rhs,
    Ranges,
    Bounds,
    /// One triangle of H.
    Triangle,
    /// Both triangles of H.
    Square,
    End,
    /// A part of a model that has no place in a handle.
    Unsupported(&'static str),
}

const KEYWORDS: [(&str, Section); 23] = [
    ("NAME", Section::Name),
    ("OBJSENSE", Section::Sense),
    ("OBJSENS", Section::Sense),
    ("OBJNAME", Section::ObjectiveName),
    ("ROWS", Section::Rows),
    ("COLUMNS", Section::Columns),
    ("RHS", Section::Rhs),
    ("RANGES", Section::Ranges),
    ("BOUNDS", Section::Bounds),
    ("QUADOBJ", Section::Triangle),
    ("QSECTION", Section::Triangle),
    ("QUADS", Section::Triangle),
    ("HESSIAN", Section::Triangle),
    ("QMATRIX", Section::Square),
    ("ENDATA", Section::End),
    ("QCMATRIX", Section::Unsupported("quadratic constraints")),
    ("CSECTION", Section::Unsupported("cones")),
    ("SOS", Section::Unsupported("special ordered sets")),
    ("INDICATORS", Section::Unsupported("indicator constraints")),
    ("GENCONS", Section::Unsupported("general constraints")),
    ("PWLOBJ", Section::Unsupported("piecewise linear objectives")),
    ("LAZYCONS", Section::Unsupported("lazy constraints")),
    ("USERCUTS", Section::Unsupported("user cuts")),
];

#[derive(Clone, Copy)]
pub struct Header<'a> {
    pub keyword: &'static str,
    pub section: Section,
    /// The rest of the line.
    pub argument: &'a str,
}

impl<'a> Header<'a> {
    /// The header on `line`, if it is one. Rows, columns and sets may be named like keywords, and lines
    /// may have lost or gained indentation, so within `current` a line with a number on it is data.
    #[inline]
    pub fn on(line: &'a str, current: Option<Section>) -> Option<Self> {
        use Section::{Columns, Ranges, Rhs, Square, Triangle};
        let indented = line.starts_with([' ', '\t']);
        let numeric = matches!(current, Some(Columns | Rhs | Ranges | Triangle | Square));
        if numeric && indented && line.ends_with(|c: char| c.is_ascii_digit() || c == '.') {
            return None;
        }
        let (word, argument) = first_word(line);
        let &(keyword, section) = KEYWORDS.iter().find(|(keyword, _)| word.eq_ignore_ascii_case(keyword))?;
        let names_a_row =
            matches!(keyword, "QSECTION" | "QCMATRIX") && (!indented || first_word(argument).1.is_empty());
        let is_data = |word| try_number(word).is_some() || is_marker(word);
        let mut before_remark =
            argument.split_ascii_whitespace().take_while(|word| !matches!(*word, "*" | "$"));
        let data = numeric && !names_a_row && before_remark.any(is_data);
        (!data).then_some(Self { keyword, section, argument })
    }

    /// Checks that this header may follow the `earlier` ones.
    pub fn check_order(&self, earlier: &[Section]) -> Parsed<()> {
        let keyword = self.keyword;
        let seen = |section| earlier.contains(&section);
        match self.section {
            Section::Unsupported(what) => refuse!(Section, "{what} ({keyword}) are not supported"),
            Section::Triangle | Section::Square if seen(Section::Triangle) || seen(Section::Square) => {
                refuse!(Section, "{keyword} is the second section with a quadratic objective")
            }
            section if seen(section) => refuse!(Section, "the section {keyword} appears twice"),
            Section::Name | Section::Sense | Section::ObjectiveName | Section::Rows => Ok(()),
            _ if !seen(Section::Rows) => refuse!(Section, "ROWS must come before {keyword}"),
            Section::Columns => Ok(()),
            _ if !seen(Section::Columns) => refuse!(Section, "COLUMNS must come before {keyword}"),
            _ => Ok(()),
        }
    }
}

/// The first word of `text`, and what follows it.
#[inline]
pub fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_ascii_start();
    let (word, rest) =
        text.split_at(text.bytes().position(|byte| byte.is_ascii_whitespace()).unwrap_or(text.len()));
    (word, rest.trim_ascii_start())
}

/// `word` without the quotes, straight or curled, that markers have.
pub fn unquoted(word: &str) -> &str {
    word.trim_matches(['\'', '"', '‘', '’'])
}

pub fn is_marker(word: &str) -> bool {
    unquoted(word).eq_ignore_ascii_case("MARKER")
}
