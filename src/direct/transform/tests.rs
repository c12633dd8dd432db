//! The fast transforms against their sums.

use std::f64::consts::PI;

use fearless_simd::Level;

use super::fft::Fft;
use super::*;

fn noise(count: usize) -> Vec<Row> {
    (0..count).map(|row| std::array::from_fn(|lane| ((row * BATCH + lane).pow(2) as f64 * 0.37).sin())).collect()
}

#[test]
fn an_fft_of_any_length_is_the_plain_sum() {
    // 47 and 107 are padded convolutions, and 323 has two large factors.
    for (len, level) in
        (1..=70).chain([107, 127, 128, 256, 323, 1001]).flat_map(|len| [(len, Level::new()), (len, Level::baseline())])
    {
        let fft = Fft::new(len);
        let input = noise(len);
        let mut rows = [input.clone(), noise(fft.rows() - len)].concat();
        fft.run(level, &mut rows);
        for (k, lane) in (0..len).map(|k| (k, k % 8)) {
            let mut re = 0.0;
            let mut im = 0.0;
            for (j, row) in input.iter().enumerate() {
                let (sin, cos) = (-2.0 * PI * (j * k % len) as f64 / len as f64).sin_cos();
                re += row[lane] * cos - row[lane + 8] * sin;
                im += row[lane] * sin + row[lane + 8] * cos;
            }
            let found = rows[fft.place(k)];
            assert!((found[lane] - re).hypot(found[lane + 8] - im) < 1e-14 * len as f64, "frequency {k} of {len}");
        }
    }
}

#[test]
fn each_line_turns_its_second_difference_into_a_product() {
    for (cells, kind) in (1..=19).flat_map(|cells| (0..9).map(move |kind| (cells, kind))) {
        let is_staggered = kind & 4 != 0;
        let is_odd = [kind & 1 != 0, kind & 2 != 0];
        let line = Line::new(if kind == 8 {
            Extension::Periodic(cells)
        } else {
            Extension::Mirrored { cells, is_staggered, is_odd }
        });
        let count = line.points();
        let input = noise(line.points());
        assert_eq!(line.modes(), count);
        let mut rows = input.clone();
        let mut spare = noise(line.rows());
        let mut run = |way, rows: &mut [Row]| line.run_in_place(Level::new(), way, rows, &mut spare);
        run(Way::Forward, &mut rows);
        for (row, phase) in rows.iter_mut().zip(&line.phases) {
            *row = row.map(|value| value * (2.0 * phase.cos() - 2.0) / line.normalisation());
        }
        run(Way::Back, &mut rows);

        for (at, lane) in (0..count).flat_map(|at| (0..BATCH).map(move |lane| (at, lane))) {
            let inward = |side: usize, depth: usize| {
                input.get([depth, count.wrapping_sub(1 + depth)][side]).map_or(0.0, |row| row[lane])
            };
            let ghost = |side: usize| match (is_staggered, is_odd[side]) {
                _ if kind == 8 => inward(1 - side, 0),
                (true, true) => -inward(side, 0),
                (true, false) => inward(side, 0),
                (false, true) => 0.0,
                (false, false) => inward(side, 1),
            };
            let neighbour =
                |side: usize| input.get([at.wrapping_sub(1), at + 1][side]).map_or(ghost(side), |row| row[lane]);
            assert!(
                (neighbour(0) + neighbour(1) - 2.0 * input[at][lane] - rows[at][lane]).abs() < 1e-13,
                "{:?}",
                line.extension
            );
        }
    }
}
