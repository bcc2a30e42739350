//! Reading the counts, block sizes, costs and entries of an SDPA file.

use std::sync::Arc;

use crate::formats::fault::{Cause, Fault, Parsed, Quoted, ensure_fits, refuse};
use crate::formats::text::{Line, finite_number, lines, try_number};
use crate::formats::{Loaded, ReadOptions, check_integers};
use crate::model::{Entry, MatrixInequality, Model, Objective, limits};

/// All costs may be on one line.
const MAX_LINE: usize = 256_000_000;
/// The most variables or blocks, and the largest order of a diagonal block.
const MAX_COUNT: i64 = limits::MAX_VARIABLES as i64;
const MAX_ORDER: i64 = limits::MAX_ORDER as i64;
/// An order costs the file a few bytes and the solver its square, so the rows that no entry can have
/// touched are limited, to the equal of one full block of this order...
const MAX_EMPTY_ORDER: f64 = 2_000.0;
/// ...or one diagonal block of this order.
const MAX_EMPTY_DIAGONAL: f64 = 1_000_000.0;

pub fn is_comment(line: &str) -> bool {
    line.trim_ascii_start().starts_with(['"', '*', '#', '%', '“', '”'])
}

/// Whether this can be the first line of a file, comments apart.
pub fn can_begin_with(line: &str) -> bool {
    words(line).next().and_then(try_number).is_some()
}

pub fn load(text: &str, options: ReadOptions) -> Parsed<Loaded> {
    let mut parser = Parser { lines: lines(text), line: 0, has_data: false, integer_line: None };
    let model = parser.model().map_err(|fault| fault.at(parser.line.max(1)))?;
    check_integers(parser.integer_line, options)?;
    Ok(Loaded { model, maximize: false, warnings: Vec::new() })
}

/// An entry of one block, in the upper triangle.
#[derive(Clone, Copy)]
struct Record {
    matrix: u32,
    entry: Entry,
    /// The file has it below the diagonal.
    mirrored: bool,
    line: u32,
}

impl Record {
    fn place(&self) -> (u32, u32, u32) {
        (self.matrix, self.entry.row, self.entry.column)
    }
}

struct Parser<Lines> {
    lines: Lines,
    line: u32,
    /// Whether the opening comments are over.
    has_data: bool,
    /// Where SCIP-SDP's list of integer variables starts.
    integer_line: Option<u32>,
}

impl<'a, Lines: Iterator<Item = Line<'a>>> Parser<Lines> {
    fn model(&mut self) -> Parsed<Model> {
        let nvar = self.count("number of variables")?;
        let nblocks = self.count("number of blocks")?;
        let sizes = self.list(nblocks, "block sizes", block_size)?;
        let sizes_line = self.line;
        let numbers = |&size: &i64| if size < 0 { -size as f64 } else { (size * size) as f64 };
        ensure_fits(8.0 * sizes.iter().map(numbers).sum::<f64>(), "one matrix with these blocks")?;
        let c = self.list(nvar, "costs", finite_number)?;

        ensure_fits(400.0 * nblocks as f64, "this number of blocks")?;
        let mut records = vec![Vec::new(); nblocks];
        while let Some(text) = self.next_line()? {
            let (block, record) = entry(text, nvar, &sizes, self.line)?;
            records[block].push(record);
        }
        check_empty_rows(&sizes, &records).map_err(|fault| fault.at(sizes_line))?;
        let blocks = std::iter::zip(sizes, records).map(|(size, records)| block(size, records).map(Arc::new));
        let objective = Some(Objective { h: None, c, constant: 0.0 });
        Ok(Model { nvar, objective, blocks: blocks.collect::<Parsed<_>>()?, ..Model::default() })
    }

    fn next_line(&mut self) -> Parsed<Option<&'a str>> {
        for line in &mut self.lines {
            self.line = line.number;
            line.check_length(MAX_LINE)?;
            if opens_list(line.text, "*INTEGER") {
                self.integer_line = Some(line.number);
            } else if opens_list(line.text, "*RANK1") {
                refuse!(Section, "rank-one constraints (*RANK1) are not supported");
            } else if self.has_data && is_quoted_data(line.text) {
                refuse!(
                    Fields,
                    "these numbers are in quotation marks, which would make them a comment; remove the marks"
                );
            } else if !is_comment(line.text) && words(line.text).next().is_some() {
                self.has_data = true;
                return Ok(Some(line.text));
            }
        }
        Ok(None)
    }

    /// The first word of a line, whose rest is free text.
    fn count(&mut self, what: &str) -> Parsed<usize> {
        let Some(word) = self.next_line()?.and_then(|text| words(text).next()) else {
            refuse!(Section, "the file ends before the {what}");
        };
        match integer(word, what)? {
            count @ 1..=MAX_COUNT => Ok(count as usize),
            _ => {
                refuse!(Limit, "the {what} must be from 1 to the limit of {MAX_COUNT}, not {}", Quoted(word))
            }
        }
    }

    /// `count` numbers on one or more lines. Free text may follow the last. A line that looks like an entry
    /// means that the list was too short, unless the list's first line is spelled alike.
    fn list<T>(&mut self, count: usize, what: &str, parse: fn(&str) -> Parsed<T>) -> Parsed<Vec<T>> {
        let (mut list, mut first) = (Vec::new(), None);
        while list.len() < count {
            let found = list.len();
            let short = || Fault::new(Cause::Fields, format!("expected {count} {what}, but found {found}"));
            let Some(text) = self.next_line()? else { return Err(short()) };
            let (first_line, like_entries) =
                *first.get_or_insert_with(|| (self.line, is_wrapped_like_entries(text)));
            if found > 0 && is_like_entry(text) && (!like_entries || text.contains('.')) {
                return Err(short().at(first_line));
            }
            let mut words = words(text.split('=').next().unwrap_or_default());
            for word in words.by_ref().take(count - found) {
                list.push(parse(word)?);
            }
            if words.next().and_then(try_number).is_some() {
                let fault = Fault::new(
                    Cause::Fields,
                    format!("there are more than {count} {what}{}", comma_hint(text)),
                );
                return Err(if found > 0 { short().at(first_line) } else { fault });
            }
        }
        Ok(list)
    }
}

/// Whether `line` heads one of SCIP-SDP's lists, which change the problem although they look like comments.
fn opens_list(line: &str, keyword: &str) -> bool {
    line.trim_ascii_start().trim_end_matches('*').eq_ignore_ascii_case(keyword)
}

/// Whether `line` is several numbers between quotation marks, as a spreadsheet saves a cell with separators in it.
fn is_quoted_data(line: &str) -> bool {
    let cell = line.trim_ascii_start().strip_prefix('"').and_then(|rest| rest.split_once('"'));
    cell.is_some_and(|(cell, _)| {
        words(cell).nth(1).is_some() && words(cell).all(|word| try_number(word).is_some())
    })
}

/// Whether `line` is four indices and a value.
fn is_like_entry(line: &str) -> bool {
    let is_index = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit());
    words(line).count() == 5
        && words(line).take(4).all(is_index)
        && words(line).skip(1).take(3).all(|word| word != "0")
}

/// Whether a list that begins with `line` can go on with five numbers that have no decimal point.
fn is_wrapped_like_entries(line: &str) -> bool {
    words(line).nth(4).is_some() && !line.contains('.')
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let parts = |byte: u8| {
        matches!(byte, b' ' | b'\t' | b'\x0c' | b',' | b';' | b'=' | b'(' | b')' | b'{' | b'}' | b'[' | b']')
    };
    let mut rest = line;
    std::iter::from_fn(move || {
        rest = &rest[rest.bytes().position(|byte| !parts(byte))?..];
        let word;
        (word, rest) = rest.split_at(rest.bytes().position(parts).unwrap_or(rest.len()));
        Some(word)
    })
}

fn comma_hint(line: &str) -> &'static str {
    let within_digits = |w: &[u8]| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit();
    match line.as_bytes().windows(3).any(within_digits) {
        true => "; a comma parts numbers here, so write a decimal point for a decimal comma",
        false => "",
    }
}

/// A whole number, which array libraries may have written like `1.0e+00`.
#[inline]
fn integer(word: &str, what: &str) -> Parsed<i64> {
    let as_real = || try_number(word).filter(|value| value.fract() == 0.0).map(|value| value as i64);
    match word.parse().ok().or_else(as_real) {
        Some(value) => Ok(value),
        None => refuse!(Number, "the {what} must be a whole number, not {}", Quoted(word)),
    }
}

/// The order of a block, negative for a diagonal one.
fn block_size(word: &str) -> Parsed<i64> {
    match integer(word, "size of a block")? {
        0 => refuse!(Number, "a block cannot have size 0"),
        size if (-MAX_COUNT..=MAX_ORDER).contains(&size) => Ok(size),
        _ => refuse!(
            Limit,
            "the block size {} is beyond the limit, which is {MAX_ORDER} for a full block and {MAX_COUNT} for a diagonal one",
            Quoted(word)
        ),
    }
}

fn entry(text: &str, nvar: usize, sizes: &[i64], line: u32) -> Parsed<(usize, Record)> {
    const FIELDS: &str = "an entry has five numbers (matrix, block, row, column, value)";
    let mut words = words(text);
    let [Some(matrix), Some(block), Some(row), Some(column), Some(value)] =
        std::array::from_fn(|_| words.next())
    else {
        refuse!(Fields, "{FIELDS}, but found {}", Quoted(text.trim_ascii()));
    };
    if words.next().is_some_and(|word| !is_comment(word)) {
        refuse!(Fields, "{FIELDS}, but found {}{}", Quoted(text.trim_ascii()), comma_hint(text));
    }
    let index = |word, what, first: i64, last: i64| match integer(word, what)? {
        index if (first..=last).contains(&index) => Ok(index as u32),
        index => refuse!(Index, "{what} {index} is not between {first} and {last}"),
    };
    let matrix = index(matrix, "matrix", 0, nvar as i64)?;
    let block = index(block, "block", 1, sizes.len() as i64)? as usize - 1;
    let (i, j) = (index(row, "row", 1, sizes[block].abs())?, index(column, "column", 1, sizes[block].abs())?);
    let value = finite_number(value)?;
    if sizes[block] < 0 && i != j && value != 0.0 {
        refuse!(Index, "row {i}, column {j} is off the diagonal of the diagonal block {}", block + 1);
    }
    let entry = Entry { row: i.min(j) - 1, column: i.max(j) - 1, value };
    Ok((block, Record { matrix, entry, mirrored: i > j, line }))
}

fn check_empty_rows(sizes: &[i64], records: &[Vec<Record>]) -> Parsed<()> {
    let share = |(&size, records): (&i64, &Vec<Record>)| {
        let empty = (size.abs() - 2 * records.len() as i64).max(0) as f64;
        if size < 0 { empty / MAX_EMPTY_DIAGONAL } else { (empty / MAX_EMPTY_ORDER).powi(2) }
    };
    if std::iter::zip(sizes, records).map(share).sum::<f64>() > 1.0 {
        let order: i64 = sizes.iter().map(|size| size.abs()).sum();
        let entries: usize = records.iter().map(Vec::len).sum();
        refuse!(
            Limit,
            "the blocks have {order} rows and {entries} entries, which is beyond the limit on empty rows"
        );
    }
    Ok(())
}

fn block(size: i64, mut records: Vec<Record>) -> Parsed<MatrixInequality> {
    records.sort_by_key(Record::place);
    let mut block =
        MatrixInequality { order: size.unsigned_abs() as usize, diagonal: size < 0, ..Default::default() };
    for matrix in records.chunk_by(|a, b| a.matrix == b.matrix) {
        let places = || matrix.chunk_by(|a, b| a.place() == b.place());
        places().try_for_each(check_repeats)?;
        let entries = places().map(|same| same[0].entry).filter(|entry| entry.value != 0.0);
        match matrix[0].matrix.checked_sub(1) {
            None => block.constant = entries.collect(),
            Some(variable) => block.linear.push(variable, entries),
        }
    }
    Ok(block)
}

/// A symmetric matrix may be written out whole. Any other repeat could be meant to add or to replace.
fn check_repeats(same: &[Record]) -> Parsed<()> {
    match same {
        [a, b] if a.mirrored != b.mirrored && a.entry == b.entry => Ok(()),
        [first, .., last] => {
            let (matrix, row, column) = (first.matrix, first.entry.row + 1, first.entry.column + 1);
            let message = format!(
                "row {row}, column {column} of matrix {matrix} is given twice, first on line {}",
                first.line
            );
            Err(Fault::new(Cause::Repeat, message).at(last.line))
        }
        _ => Ok(()),
    }
}
