//! Pixels, lettering and round numbers.

use std::io::{self, Write};

use font8x8::legacy::BASIC_LEGACY;

pub(super) type Colour = [u8; 3];

pub(super) const BLACK: Colour = [0; 3];
pub(super) const WHITE: Colour = [255; 3];

/// The width and the height of a letter.
pub(super) const LETTER: i64 = 16;

pub(super) struct Canvas {
    width: i64,
    pixels: Vec<Colour>,
}

impl Canvas {
    pub(super) fn new(width: i64, height: i64) -> Self {
        Self { width, pixels: vec![WHITE; (width * height) as usize] }
    }

    /// From the top left corner, with both ends.
    pub(super) fn fill(&mut self, [left, top]: [i64; 2], [right, bottom]: [i64; 2], colour: Colour) {
        for y in top.max(0)..=bottom.min(self.pixels.len() as i64 / self.width - 1) {
            (left.max(0)..=right.min(self.width - 1)).for_each(|x| self.pixels[(x + self.width * y) as usize] = colour);
        }
    }

    pub(super) fn outline(&mut self, [left, top]: [i64; 2], [right, bottom]: [i64; 2], colour: Colour) {
        [top, bottom].into_iter().for_each(|y| self.fill([left, y], [right, y], colour));
        [left, right].into_iter().for_each(|x| self.fill([x, top], [x, bottom], colour));
    }

    /// `before` is the fraction of the text that lies left of `x`; `y` is its middle.
    pub(super) fn text(&mut self, [x, y]: [i64; 2], before: f64, text: &str) {
        let left = x - (before * (LETTER * text.chars().count() as i64) as f64) as i64;
        let dot = LETTER / 8;
        for (letter, at) in text.chars().zip(0..) {
            for (bits, row) in BASIC_LEGACY.get(letter as usize).unwrap_or(&BASIC_LEGACY[b'?' as usize]).iter().zip(0..)
            {
                for column in (0..8).filter(|column| bits >> column & 1 == 1) {
                    let corner = [left + LETTER * at + dot * column, y - LETTER / 2 + dot * row];
                    self.fill(corner, corner.map(|at| at + dot - 1), BLACK);
                }
            }
        }
    }

    pub(super) fn encode(&self, out: &mut impl Write) -> io::Result<()> {
        let mut encoder = png::Encoder::new(out, self.width as u32, (self.pixels.len() as i64 / self.width) as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        Ok(writer.finish()?)
    }
}

/// The least of 1, 2 or 5 times a power of ten that splits a length into at most a given number of parts.
pub(super) fn round_step(length: f64, parts: i64) -> f64 {
    let least = length / parts.max(1) as f64;
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|factor| factor * power)
        .find(|&step| step >= least * (1.0 - 1e-9))
        .unwrap_or(10.0 * power)
}

/// Round numbers within a range, each with its fraction of the way and its label.
pub(super) fn ticks([lo, hi]: [f64; 2], parts: i64) -> Vec<(f64, String)> {
    let step = round_step(hi - lo, parts);
    let size = lo.abs().max(hi.abs());
    let [first, last] = [step, size].map(|x| (x.log10() + 1e-9).floor() as i32);
    let label = |value: f64| match last {
        _ if value == 0.0 => "0".into(),
        -3..=5 => format!("{value:.*}", (-first).clamp(0, 15) as usize),
        _ => format!("{value:.*e}", (last - first).clamp(0, 15) as usize),
    };
    let values = (0..=parts + 1)
        .map(|at| ((lo / step - 1e-9).ceil() + at as f64) * step)
        .filter(|&value| value <= hi + 1e-9 * step);
    values.map(|value| ((value - lo) / (hi - lo), label(value))).collect()
}
