//! STL files, binary and ASCII, as they are really saved.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use super::facets::Triangle;
use crate::error::{Error, Result, ensure, error};
use crate::runtime::probe_memory;
use crate::text::decode;

pub(super) const MAX_FACETS: usize = 100_000_000;
const MAX_BYTES: u64 = 8 << 30;

/// The bytes before a binary file's facets, and those of each.
const HEADER: usize = 84;
const FACET: usize = 50;

#[derive(Default)]
pub(super) struct Model {
    pub triangles: Vec<Triangle>,
    /// The name and the first triangle of each solid.
    pub solids: Vec<(String, usize)>,
}

pub(super) fn read(path: &Path) -> Result<Model> {
    let failed = |cause: std::io::Error| error!(File, "it cannot be read: {cause}");
    let about = std::fs::metadata(path).map_err(failed)?;
    ensure!(about.is_file(), File, "it is not a regular file");
    ensure!(
        about.len() <= MAX_BYTES,
        File,
        "it has {} bytes, and the limit is {MAX_BYTES}; export it more coarsely",
        about.len()
    );
    let mut file = std::fs::File::open(path).map_err(failed)?.take(about.len());
    let mut bytes = Vec::new();
    // A large file that is no STL at all is refused from its start.
    file.by_ref().take(4096).read_to_end(&mut bytes).map_err(failed)?;
    let count =
        if is_text(&bytes, about.len() as usize) { None } else { Some(facet_count(&bytes, about.len() as usize)?) };
    probe_memory(4.0 * count.map_or(about.len() as f64, |count| (FACET * count) as f64))?;
    file.take(count.map_or(u64::MAX, |count| (HEADER + FACET * count) as u64))
        .read_to_end(&mut bytes)
        .map_err(failed)?;
    let model =
        count.map_or_else(|| Parser { rest: &narrow(&bytes), line: 1 }.model(), |count| binary(&bytes, count))?;
    ensure!(!model.triangles.is_empty(), File, "it has no facets; export a body");
    Ok(model)
}

impl Model {
    /// The solids of one name, in any letter case.
    pub(super) fn named(self, name: &str) -> Result<Self> {
        let mut part = Self::default();
        let wanted = name.trim().to_lowercase();
        for (at, (name, first)) in self.solids.iter().enumerate().filter(|(_, solid)| solid.0.to_lowercase() == wanted)
        {
            part.solids.push((name.clone(), part.triangles.len()));
            part.triangles
                .extend(&self.triangles[*first..self.solids.get(at + 1).map_or(self.triangles.len(), |next| next.1)]);
        }
        let names: Vec<&str> = self.solids.iter().take(20).map(|solid| solid.0.as_str()).collect();
        ensure!(
            !part.triangles.is_empty(),
            File,
            "it has no facets in a solid named {name:?}; its names are {names:?}"
        );
        Ok(part)
    }
}

fn stated_count(start: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*start.get(HEADER - 4..)?.first_chunk()?) as usize)
}

/// A binary header may well start with "solid", but its count of facets has a byte that text does not.
fn is_text(start: &[u8], len: usize) -> bool {
    let text = narrow(start);
    let head = &text[..text.len().min(HEADER)];
    let is_plain = |byte: &u8| *byte >= b' ' || (9..=13).contains(byte) || *byte == 27;
    let is_whole = head.to_ascii_lowercase().windows(8).any(|word| word == b"endsolid") && len < HEADER + FACET;
    stated_count(start).is_none_or(|count| HEADER + FACET * count != len) && (is_whole || head.iter().all(is_plain))
}

fn facet_count(start: &[u8], len: usize) -> Result<usize> {
    let stated =
        stated_count(start).ok_or_else(|| error!(File, "it ends at byte {len}, within the header of a binary file"))?;
    // A writer that streams may never come back to the count.
    let count = if stated == 0 && (len - HEADER).is_multiple_of(FACET) { (len - HEADER) / FACET } else { stated };
    ensure!(
        HEADER + FACET * count <= len,
        File,
        "it ends at byte {len}, but its binary header counts {count} facets, which need {}; it is truncated, or no STL file",
        HEADER + FACET * count
    );
    ensure!(count <= MAX_FACETS, File, "it has {count} facets, and the limit is {MAX_FACETS}; export it more coarsely");
    Ok(count)
}

fn binary(bytes: &[u8], count: usize) -> Result<Model> {
    ensure!(bytes.len() >= HEADER + FACET * count, File, "it was cut to {} bytes while it was read", bytes.len());
    let mut triangles = Vec::with_capacity(count);
    for (at, facet) in bytes[HEADER..].as_chunks::<FACET>().0[..count].iter().enumerate() {
        let numbers = facet[12..].as_chunks::<4>().0;
        let triangle: Triangle =
            [0, 3, 6].map(|first| [0, 1, 2].map(|a| f64::from(f32::from_le_bytes(numbers[first + a]))));
        ensure!(
            triangle.as_flattened().iter().all(|x| x.is_finite()),
            File,
            "the facet at byte {} has a vertex that is not finite",
            HEADER + FACET * at
        );
        triangles.push(triangle);
    }
    Ok(Model { triangles, solids: Vec::new() })
}

/// Text in UTF-16 or UTF-32, with or without its mark, as UTF-8. Any other is left as it is.
fn narrow(bytes: &[u8]) -> Cow<'_, [u8]> {
    let wide = |read: fn([u8; 4]) -> u32| -> String {
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|&unit| char::from_u32(read(unit)).unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect()
    };
    let half = |read: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().map(|&unit| read(unit))))
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] => wide(u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => wide(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => half(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => half(u16::from_be_bytes),
        _ => return Cow::Borrowed(bytes),
    };
    Cow::Owned(text.into_bytes())
}

struct Parser<'a> {
    rest: &'a [u8],
    line: usize,
}

/// The length of the blank that some text starts with: a space, a control, a no-break space or a byte-order mark.
fn blank(text: &[u8]) -> usize {
    match text {
        [0..=b' ' | 0xa0, ..] => 1,
        [0xc2, 0xa0, ..] => 2,
        [0xef, 0xbb, 0xbf, ..] => 3,
        _ => 0,
    }
}

impl<'a> Parser<'a> {
    /// Empty at the end.
    fn word(&mut self) -> &'a [u8] {
        while let len @ 1.. = blank(self.rest) {
            self.line += usize::from(
                matches!(self.rest, [b'\n', ..]) || (self.rest[0] == b'\r' && self.rest.get(1) != Some(&b'\n')),
            );
            self.rest = &self.rest[len..];
        }
        let len = (0..self.rest.len()).find(|&at| blank(&self.rest[at..]) > 0).unwrap_or(self.rest.len());
        self.rest.split_off(..len).unwrap_or_default()
    }

    /// The rest of the line, or of a file on one line, what comes before the next solid or facet.
    fn name(&mut self) -> String {
        let is_end = |at: &usize| {
            let starts =
                |word: &[u8]| self.rest[*at..].get(..word.len()).is_some_and(|found| found.eq_ignore_ascii_case(word));
            starts(b"\n") || starts(b"\r") || starts(b" facet normal")
        };
        let len = (0..self.rest.len()).find(is_end).unwrap_or(self.rest.len());
        decode(self.rest.split_off(..len).unwrap_or_default()).trim().trim_matches('"').into()
    }

    fn unexpected(&self, word: &[u8], wanted: &str) -> Error {
        match word {
            [] => error!(File, "it ends on line {}, where {wanted} should be; it is truncated", self.line),
            _ => error!(
                File,
                "line {} has {:?}, where {wanted} should be",
                self.line,
                decode(&word[..word.len().min(40)])
            ),
        }
    }

    fn model(mut self) -> Result<Model> {
        let mut model = Model::default();
        let mut corners = Vec::new();
        let mut in_solid = false;
        let mut in_facet = false;
        loop {
            let mut word = self.word();
            let mut key = word[..word.len().min(10)].to_ascii_lowercase();
            if key == b"end" || key == b"outer" {
                word = self.word();
                key.extend(word[..word.len().min(10)].to_ascii_lowercase());
            }
            match (&key[..], in_facet) {
                (b"", false) if !in_solid => return Ok(model),
                (b"vertex", true) if corners.len() < 3 => {
                    corners.push([self.number()?, self.number()?, self.number()?])
                }
                (b"outerloop" | b"endloop", true) => {}
                // The vertices say all that the normal does, and it is often missing, wrong or NaN.
                (b"normal", true) => self.skip_normal(),
                (b"endfacet", true) if corners.len() == 3 => {
                    ensure!(
                        model.triangles.len() < MAX_FACETS,
                        File,
                        "it has more than {MAX_FACETS} facets, which is the limit"
                    );
                    model.triangles.push([corners[0], corners[1], corners[2]]);
                    in_facet = false;
                }
                (_, true) => return Err(self.unexpected(word, if corners.len() < 3 { "a vertex" } else { "endfacet" })),
                (b"facet", _) if !model.solids.is_empty() => {
                    corners = Vec::with_capacity(3);
                    in_facet = true;
                    in_solid = true;
                }
                (b"endsolid", _) => (_, in_solid) = (self.name(), false),
                (b"color", _) | ([b'#', ..], _) => _ = self.name(),
                _ if key.starts_with(b"solid") => {
                    model.solids.push((decode(&word[5..]).into_owned() + &self.name(), model.triangles.len()));
                    in_solid = true;
                }
                _ if in_solid => return Err(self.unexpected(word, "facet or endsolid")),
                _ if model.solids.is_empty() => return Err(self.unexpected(word, "the word solid of an STL file")),
                // What trails the last solid is passed over, unless it is part of a facet.
                (b"vertex" | b"endfacet", _) => return Err(self.unexpected(word, "a solid")),
                _ => {}
            }
        }
    }

    fn skip_normal(&mut self) {
        for _ in 0..3 {
            let rest = self.rest;
            let line = self.line;
            if self.word().get(..5).is_some_and(|start| start.eq_ignore_ascii_case(b"outer")) {
                self.rest = rest;
                self.line = line;
            }
        }
    }

    fn number(&mut self) -> Result<f64> {
        let word = self.word();
        let plain = str::from_utf8(word).ok().and_then(|text| text.parse().ok());
        plain
            .or_else(|| respelled(&decode(word)).parse().ok())
            .filter(|x: &f64| x.is_finite())
            .ok_or_else(|| self.unexpected(word, "a finite number"))
    }
}

/// A number with a decimal comma, a comma after it, a typographic minus, or an exponent as Fortran writes them.
fn respelled(word: &str) -> String {
    let mut text =
        word.trim_end_matches(',').replace(',', ".").replace('\u{2212}', "-").replace(['d', 'D', 'q', 'Q', 'E'], "e");
    if let Some(sign) = text.rfind(['+', '-']).filter(|&sign| sign > 0 && !text.contains('e') && text.contains('.')) {
        text.insert(sign, 'e');
    }
    text
}
