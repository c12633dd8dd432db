//! The complex Fourier transform of a batch, of any length, in place.
//!
//! The FFT crates vectorise within one line. Across lines every operation fills a vector of any width, and the strided
//! axes of a box need no transposition.
//!
//! This is decimation in frequency, and leaves its results in the order that [`Fft::place`] gives. A prime factor with
//! no butterfly of its own becomes a cyclic convolution (Rader, Proc. IEEE 56, 1968).

use std::f64::consts::FRAC_1_SQRT_2;

use fearless_simd::{Level, Simd, dispatch};

use super::batch::{BATCH, Factor, Pair, Row, root};
use crate::runtime::prefetch;

const SMALL_PRIMES: [usize; 6] = [2, 3, 5, 7, 11, 13];

pub(super) struct Fft {
    len: usize,
    stages: Vec<Stage>,
}

/// Rows a fixed step apart, which a transform asks for between its butterflies.
#[derive(Clone, Copy)]
pub(super) struct Ahead {
    pub next: *const Row,
    pub step: usize,
}

impl Ahead {
    pub(super) const NOTHING: Self = Self { next: std::ptr::null(), step: 0 };

    #[inline(always)]
    fn ask(&mut self, rows: usize) {
        for _ in 0..if self.step > 0 { rows } else { 0 } {
            [0, BATCH / 2].into_iter().for_each(|lane| prefetch(self.next.cast::<f64>().wrapping_add(lane)));
            self.next = self.next.wrapping_add(self.step);
        }
    }
}

/// Splits each block of `radix * stride` rows into `radix` blocks.
struct Stage {
    radix: usize,
    stride: usize,
    /// `radix - 1` for each butterfly of a block.
    twiddles: Vec<Factor>,
    roots: Vec<Factor>,
    rader: Option<Box<Rader>>,
}

fn prime_factors(mut number: usize) -> Vec<usize> {
    let mut factors = Vec::new();
    let mut trial = 2;
    while trial * trial <= number {
        if number.is_multiple_of(trial) {
            factors.push(trial);
            number /= trial;
        } else {
            trial += 1;
        }
    }
    factors.extend((number > 1).then_some(number));
    factors
}

/// The least length from `least` on that has no factor above 5.
pub(crate) fn fast_length(least: usize) -> usize {
    (least.max(1)..).find(|&len| prime_factors(len).iter().all(|&factor| factor <= 5)).expect("a power of two follows")
}

impl Fft {
    pub(super) fn new(len: usize) -> Self {
        let twos = len.trailing_zeros() as usize;
        let mut radices = match (twos / 3, twos % 3) {
            (eights @ 1.., 1) => [vec![4, 4], vec![8; eights - 1]].concat(),
            (eights, rest) => [vec![1 << rest; usize::from(rest > 0)], vec![8; eights]].concat(),
        };
        radices.extend(prime_factors(len >> twos));
        let mut stride = len;
        let stage = |radix: usize| {
            stride /= radix;
            let twiddles = (0..stride).flat_map(|at| (1..radix).map(move |k| root(at * k, radix * stride))).collect();
            let rader = (radix % 2 == 1 && !SMALL_PRIMES.contains(&radix)).then(|| Box::new(Rader::new(radix)));
            Stage { radix, stride, twiddles, roots: (0..radix.min(13)).map(|k| root(k, radix)).collect(), rader }
        };
        Self { len, stages: radices.into_iter().map(stage).collect() }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The rows that a transform needs: its own, and spare ones after them.
    pub(super) fn rows(&self) -> usize {
        let spare = self.stages.iter().filter_map(|stage| Some(2 * stage.rader.as_ref()?.fft.len));
        self.len + spare.max().unwrap_or(0)
    }

    /// The row where a frequency ends up.
    pub(super) fn place(&self, mut frequency: usize) -> usize {
        let mut place = 0;
        for stage in &self.stages {
            place += frequency % stage.radix * stage.stride;
            frequency /= stage.radix;
        }
        place
    }

    pub(super) fn run(&self, level: Level, rows: &mut [Row]) {
        self.run_asking(level, rows, Ahead::NOTHING);
    }

    pub(super) fn run_asking(&self, level: Level, rows: &mut [Row], mut ahead: Ahead) {
        let (rows, spare) = rows.split_at_mut(self.len);
        for stage in &self.stages {
            match (stage.radix, &stage.rader) {
                (_, Some(rader)) => rader.run(level, stage, rows, spare),
                (2, _) => ahead = stage.run::<2>(level, rows, ahead),
                (3, _) => ahead = stage.run::<3>(level, rows, ahead),
                (4, _) => ahead = stage.run::<4>(level, rows, ahead),
                (5, _) => ahead = stage.run::<5>(level, rows, ahead),
                (7, _) => ahead = stage.run::<7>(level, rows, ahead),
                (8, _) => ahead = stage.run::<8>(level, rows, ahead),
                (11, _) => ahead = stage.run::<11>(level, rows, ahead),
                _ => ahead = stage.run::<13>(level, rows, ahead),
            }
        }
    }
}

impl Stage {
    fn run<const R: usize>(&self, level: Level, rows: &mut [Row], mut ahead: Ahead) -> Ahead {
        let stride = self.stride;
        let roots: [Factor; R] = std::array::from_fn(|k| self.roots[k]);
        dispatch!(level, simd => for block in rows.chunks_exact_mut(R * stride) {
            for (at, twiddles) in self.twiddles.chunks_exact(R - 1).enumerate().take(stride) {
                // Most lengths have about three stages.
                ahead.ask(R.div_ceil(3));
                let mut values = [Pair::zero(simd); R];
                for k in 0..R {
                    // SAFETY: `at` is less than the stride, and the block has R strides.
                    values[k] = Pair::load(simd, unsafe { block.get_unchecked(at + k * stride) });
                }
                butterfly(simd, &mut values, &roots);
                for k in 0..R {
                    let value = if k == 0 || at == 0 { values[k] } else { values[k].times(twiddles[k - 1]) };
                    // SAFETY: `at` is less than the stride, and the block has R strides.
                    value.store(unsafe { block.get_unchecked_mut(at + k * stride) });
                }
            }
        });
        ahead
    }
}

#[inline(always)]
fn butterfly<S: Simd, const R: usize>(simd: S, values: &mut [Pair<S>; R], roots: &[Factor; R]) {
    let old = *values;
    match old[..] {
        [a, b] => values.copy_from_slice(&[a + b, a - b]),
        [a, b, c, d] => values.copy_from_slice(&four(a, b, c, d)),
        [a, b, c, d, e, f, g, h] => {
            let even = four(a, c, e, g);
            let odd = four(b, d, f, h);
            let [first, _] = odd[1].cross(odd[1]);
            let [_, third] = odd[3].cross(odd[3]);
            [values[0], values[4]] = [even[0] + odd[0], even[0] - odd[0]];
            [values[1], values[5]] =
                [first.scale_add(FRAC_1_SQRT_2, even[1]), first.scale_add(-FRAC_1_SQRT_2, even[1])];
            [values[2], values[6]] = even[2].cross(odd[2]);
            [values[3], values[7]] =
                [third.scale_add(-FRAC_1_SQRT_2, even[3]), third.scale_add(FRAC_1_SQRT_2, even[3])];
        }
        _ => {
            let mut folded = old;
            for j in 1..=R / 2 {
                [folded[j], folded[R - j]] = [old[j] + old[R - j], old[j] - old[R - j]];
                values[0] = values[0] + folded[j];
            }
            for k in 1..=R / 2 {
                let mut cosines = old[0];
                let mut sines = Pair::zero(simd);
                for j in 1..=R / 2 {
                    cosines = folded[j].scale_add(roots[j * k % R][0], cosines);
                    sines = folded[R - j].scale_add(roots[j * k % R][1], sines);
                }
                [values[R - k], values[k]] = cosines.cross(sines);
            }
        }
    }
}

#[inline(always)]
fn four<S: Simd>(a: Pair<S>, b: Pair<S>, c: Pair<S>, d: Pair<S>) -> [Pair<S>; 4] {
    let even = a + c;
    let odd = b + d;
    let [first, third] = (a - c).cross(b - d);
    [even + odd, first, even - odd, third]
}

/// With a generator `g` of the residues, the result `g^-m` is the first input plus the cyclic convolution of the inputs
/// `g^j` with the roots `g^-j`.
struct Rader {
    fft: Fft,
    /// For each `j`: `g^j`, and the row where the result `g^-j` of the convolution ends up.
    powers: Vec<[usize; 2]>,
    /// The transform of the roots over its length, each with the row of its frequency.
    kernel: Vec<(usize, Factor)>,
}

impl Rader {
    fn new(prime: usize) -> Self {
        let count = prime - 1;
        let cycle =
            |g: usize| std::iter::successors(Some(1), move |power| Some(power * g % prime).filter(|&next| next != 1));
        let powers: Vec<usize> =
            cycle((2..prime).find(|&g| cycle(g).count() == count).expect("a prime has a generator")).collect();
        let is_smooth = prime_factors(count).iter().all(|factor| SMALL_PRIMES.contains(factor));
        let fft = Fft::new(if is_smooth { count } else { fast_length(2 * count - 1) });

        let len = fft.len;
        let mut rows = vec![[0.0; BATCH]; fft.len];
        for j in 0..count {
            for (row, power) in [(j, powers[(count - j) % count]), ((len - j) % len, powers[j])] {
                [rows[row][0], rows[row][BATCH / 2]] = root(power, prime).map(|part| part / len as f64);
            }
        }
        fft.run(Level::baseline(), &mut rows);
        Self {
            kernel: (0..len).map(|k| fft.place(k)).map(|row| (row, [rows[row][0], rows[row][BATCH / 2]])).collect(),
            // A second forward transform is the inverse, backwards.
            powers: (0..count).map(|j| [powers[j], fft.place((len - j) % len)]).collect(),
            fft,
        }
    }

    fn run(&self, level: Level, stage: &Stage, rows: &mut [Row], spare: &mut [Row]) {
        let (inputs, products) = spare.split_at_mut(self.fft.len);
        let stride = stage.stride;
        let count = self.powers.len();
        dispatch!(level, simd => for block in rows.chunks_exact_mut(stage.radix * stride) {
            for (at, twiddles) in stage.twiddles.chunks_exact(count).enumerate() {
                for (input, [power, _]) in inputs.iter_mut().zip(&self.powers) {
                    *input = block[at + power * stride];
                }
                inputs[count..].fill([0.0; BATCH]);
                self.fft.run(level, inputs);
                for (product, &(row, factor)) in products.iter_mut().zip(&self.kernel) {
                    Pair::load(simd, &inputs[row]).times(factor).store(product);
                }
                self.fft.run(level, products);
                let first = Pair::load(simd, &block[at]);
                (first + Pair::load(simd, &inputs[0])).store(&mut block[at]);
                for (j, &[_, row]) in self.powers.iter().enumerate() {
                    let k = self.powers[if j == 0 { 0 } else { count - j }][0];
                    (first + Pair::load(simd, &products[row])).times(twiddles[k - 1]).store(&mut block[at + k * stride]);
                }
            }
        });
    }
}
