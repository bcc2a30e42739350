//! From the bytes of a file, however it was saved, to text.

use std::borrow::Cow;
use std::io::Read;

use flate2::bufread::GzDecoder;

use super::fault::{Cause, Fault, Parsed, ensure_fits, refuse};
use super::text::lines;
use crate::Result;

/// The most bytes that a file may have, after decompression. Line numbers then fit in 32 bits.
pub const MAX_BYTES: u64 = 4_000_000_000;
/// Compressed data may grow to `FREE_GROWTH` bytes, or to `MAX_RATIO` times its size if that is more.
const FREE_GROWTH: u64 = 64_000_000;
const MAX_RATIO: u64 = 200;
/// About the most memory that parsing takes for a line, beside its text.
const BYTES_PER_LINE: f64 = 100.0;

const GZIP: &[u8] = b"\x1f\x8b";
const OTHER_ARCHIVES: [(&[u8], &str); 5] = [
    (b"BZh", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"\x28\xb5\x2f\xfd", "Zstandard"),
    (b"PK\x03\x04", "zip"),
    (b"7z\xbc\xaf", "7-Zip"),
];

/// Runs `parser` on the text in `bytes`, and names `path` in any fault.
pub fn parse<T>(bytes: &[u8], path: &str, parser: impl FnOnce(&str) -> Parsed<T>) -> Result<T> {
    let run = || {
        let bytes = decompress(bytes)?;
        let count = |end| memchr::memchr_iter(end, &bytes).count() as f64;
        let parsing = BYTES_PER_LINE * count(b'\n').max(count(b'\r'));
        ensure_fits(3.0 * bytes.len() as f64 + parsing, "reading the file")?;
        let text = decode(&bytes);
        // C ends a string with a zero.
        let text = text.strip_suffix('\0').unwrap_or(&text).trim_end_matches(is_padding);
        if let Some(zero) = memchr::memchr(0, text.as_bytes()) {
            let line = lines(&text[..=zero]).count() as u32;
            return Err(Fault::new(Cause::Encoding, "the file holds binary data, not text").at(line));
        }
        parser(text)
    };
    run().map_err(|fault| fault.into_error(path))
}

/// What means nothing at the end of a file: blanks, and the Ctrl-Z with which DOS marks it.
fn is_padding(c: char) -> bool {
    c.is_ascii_whitespace() || c == '\x1a'
}

fn decompress(bytes: &[u8]) -> Parsed<Cow<'_, [u8]>> {
    if bytes.len() as u64 > MAX_BYTES {
        refuse!(Limit, "the file is larger than the limit of {MAX_BYTES} bytes");
    }
    let limit = (MAX_RATIO * bytes.len() as u64).clamp(FREE_GROWTH, MAX_BYTES);
    let mut bytes = Cow::Borrowed(bytes);
    // A web server may compress a compressed file once more.
    for _ in 0..2 {
        if bytes.starts_with(GZIP) {
            bytes = Cow::Owned(gunzip(&bytes, limit)?);
        }
    }
    if let Some((_, name)) = OTHER_ARCHIVES.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        refuse!(Encoding, "the file is a {name} archive; unpack it, or compress it with gzip");
    }
    Ok(bytes)
}

/// All members of a gzip file. Only padding may follow the last.
fn gunzip(mut bytes: &[u8], limit: u64) -> Parsed<Vec<u8>> {
    let (mut plain, mut chunk) = (Vec::new(), vec![0; 1 << 16]);
    while bytes.starts_with(GZIP) {
        let mut member = GzDecoder::new(&mut bytes);
        // `read_to_end` would abort the process when memory runs out.
        loop {
            let len = match member.read(&mut chunk) {
                Ok(0) => break,
                Ok(len) => len,
                Err(error) => refuse!(Encoding, "the gzip data is damaged or cut short ({error})"),
            };
            if (plain.len() + len) as u64 > limit {
                refuse!(Limit, "the file decompresses to more than {limit} bytes, the limit for its size");
            }
            if plain.try_reserve(len).is_err() {
                refuse!(Memory, "the decompressed file does not fit in memory");
            }
            plain.extend_from_slice(&chunk[..len]);
        }
    }
    if !bytes.iter().all(|&byte| byte == 0 || is_padding(byte.into())) {
        refuse!(Encoding, "the gzip data is damaged or cut short (other data follows it)");
    }
    Ok(plain)
}

fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let text = match wide_encoding(bytes) {
        Some((width, big_endian)) => Cow::Owned(decode_wide(bytes, width, big_endian)),
        None => str::from_utf8(bytes).map_or_else(|_| Cow::Owned(decode_legacy(bytes)), Cow::Borrowed),
    };
    if text.is_ascii() { text } else { Cow::Owned(text.chars().filter_map(plain_spacing).collect()) }
}

/// Drops byte-order marks and zero-width spaces, and turns the spaces of word processors into plain ones.
fn plain_spacing(c: char) -> Option<char> {
    match c {
        '\u{feff}' | '\u{200b}' => None,
        '\u{2028}' | '\u{2029}' => Some('\n'),
        _ if !c.is_ascii() && c.is_whitespace() => Some(' '),
        _ => Some(c),
    }
}

/// The bytes per unit and the byte order of UTF-16 or UTF-32. Without a mark, they show in where the
/// zero bytes of ASCII characters fall.
fn wide_encoding(bytes: &[u8]) -> Option<(usize, bool)> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => Some((4, false)),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => Some((4, true)),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => Some((2, false)),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => Some((2, true)),
        _ => None,
    }
}

fn decode_wide(bytes: &[u8], width: usize, big_endian: bool) -> String {
    let push = |unit: u32, &byte: &u8| unit << 8 | u32::from(byte);
    let units = bytes
        .chunks_exact(width)
        .map(|unit| if big_endian { unit.iter().fold(0, push) } else { unit.iter().rfold(0, push) });
    // What is no character becomes a zero, so that the file is refused as binary.
    if width == 4 {
        units.map(|unit| char::from_u32(unit).unwrap_or('\0')).collect()
    } else {
        char::decode_utf16(units.map(|unit| unit as u16)).map(|c| c.unwrap_or('\0')).collect()
    }
}

/// UTF-8 where it is valid, and elsewhere Windows-1252, which includes the letters of Latin-1. Another
/// code page garbles a name in the same way wherever it stands, so the problem stays the same.
fn decode_legacy(bytes: &[u8]) -> String {
    const FROM_128: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    let character = |&byte: &u8| FROM_128.chars().nth(usize::from(byte & 0x7f)).unwrap_or(char::from(byte));
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(character));
    }
    text
}
