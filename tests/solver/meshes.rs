//! Building hierarchies, and what is said about bad ones.

use amrpoisson::{Centering, ErrorKind, Field, Mesh, MeshBuilder, Solver};
use proptest::array::uniform2;
use proptest::prelude::*;

use crate::problems::*;
use crate::random::seeded;

type Cells = ([i64; 2], [i64; 2]);

/// A 16 by 16 mesh with levels of ratio 2.
fn build(periodic: bool, levels: &[&[Cells]]) -> amrpoisson::Result<Mesh> {
    let mut builder = unit_box(&[16, 16]);
    if periodic {
        builder.set_periodic(0)?;
    }
    for (level, patches) in levels.iter().enumerate() {
        builder.add_level(2)?;
        patches.iter().try_for_each(|(lo, hi)| builder.add_patch(level + 1, lo, hi))?;
    }
    builder.finalize()
}

/// The last box that a message names.
fn suggestion(message: &str) -> Cells {
    let numbers = message[message.rfind("lo = ").unwrap()..].split(|c: char| !c.is_ascii_digit() && c != '-');
    let numbers: Vec<i64> = numbers.filter_map(|number| number.parse().ok()).collect();
    ([numbers[0], numbers[1]], [numbers[2], numbers[3]])
}

#[test]
fn a_bad_patch_is_named_with_a_box_that_would_work() {
    let parent: &[Cells] = &[([8, 8], [23, 23])];
    let refused = |levels: &[&[Cells]], words: &[&str]| assert_refused(build(false, levels), ErrorKind::Mesh, words);
    refused(&[&[([3, 4], [8, 9])]], &["patch 1", "not aligned", "lo = [2, 4], hi = [9, 9] would work"]);
    refused(&[&[([20, 4], [39, 9])]], &["patch 1", "leaves the domain", "lo = [20, 4], hi = [31, 9] would work"]);
    refused(
        &[&[parent[0], ([20, 8], [27, 15])]],
        &["patch 2", "overlaps patch 1", "lo = [24, 8], hi = [27, 15] would work"],
    );
    refused(
        &[parent, &[([16, 20], [31, 31])]],
        &["patch 2", "not nested", "lo = [6, 8], hi = [17, 17]", "lo = [18, 20], hi = [31, 31]"],
    );
    refused(&[parent, &[]], &["level 2 has no patches"]);

    let mut builder = unit_box(&[16, 16]);
    builder.add_patch(0, &[0, 0], &[15, 9]).unwrap();
    assert_refused(builder.finalize(), ErrorKind::Mesh, &["level 0", "lo = [0, 10], hi = [15, 15]"]);
}

fn aligned_box(cells: i64) -> impl Strategy<Value = Cells> {
    (uniform2(0..cells / 2), uniform2(0..cells / 2))
        .prop_map(|(a, b)| ([0, 1].map(|at| 2 * a[at].min(b[at])), [0, 1].map(|at| 2 * a[at].max(b[at]) + 1)))
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_box_that_a_message_suggests_does_work(first in aligned_box(32), mut second in aligned_box(32), child in aligned_box(64), periodic: bool) {
        if let Err(error) = build(periodic, &[&[first, second]]) {
            prop_assume!(!error.to_string().contains("leave it out"));
            second = suggestion(&error.to_string());
        }
        prop_assert!(build(periodic, &[&[first, second]]).is_ok());
        if let Err(error) = build(periodic, &[&[first, second], &[child]]) {
            let message = error.to_string();
            let mended = match message.contains("shrink") {
                true => build(periodic, &[&[first, second], &[suggestion(&message)]]),
                false => build(periodic, &[&[suggestion(&message)], &[child]]),
            };
            prop_assert!(mended.is_ok(), "{}", message);
        }
    }
}

#[test]
fn a_region_gets_the_least_patch_that_covers_it_and_its_nesting() {
    let mut builder = unit_box(&[10, 10]);
    builder.add_level(2).unwrap();
    refine(&mut builder, 2, 4, &[0.3, 0.0], &[0.52, 0.1]);
    let mesh = builder.finalize().unwrap();
    let boxes: Vec<_> = mesh.patches().iter().map(|patch| (patch.level(), patch.lo(), patch.hi())).collect();
    // Level 2 covers the cells from (6, 0) to (10, 1) of level 1, which reaches two cells of level 0 beyond those.
    assert_eq!(boxes[1..], [(1, &[2, 0][..], &[15, 5][..]), (2, &[24, 0], &[43, 7])]);
    assert_eq!(mesh.patches()[2].points(), [21, 9]);
    assert!((mesh.patches()[2].origin()[0] - 0.3).abs() < 1e-15 && mesh.patches()[2].spacing() == [0.0125; 2]);
}

#[test]
fn one_patch_across_a_seam_gives_the_answer_of_two() {
    let wave = |x: &[f64]| (std::f64::consts::TAU * x[0] + 0.4).sin() * x[1];
    let run = |patches: &[Cells]| solve(&mut Solver::new(&build(true, &[patches]).unwrap()).unwrap(), wave).0;
    let (one, two) = (run(&[([-6, 8], [9, 19])]), run(&[([0, 8], [9, 19]), ([26, 8], [31, 19])]));
    for (x, value) in points(&one).into_iter().skip(17 * 17) {
        assert!((value - value_at(&two, &[x[0].rem_euclid(1.0), x[1]])).abs() < 1e-12);
    }
}

#[test]
fn a_bad_domain_is_refused() {
    let refused = |lo: &[f64], hi: &[f64], cells: &[usize], words: &[&str]| {
        assert_refused(MeshBuilder::new(Centering::Node, lo, hi, cells), ErrorKind::Argument, words);
    };
    refused(&[0.0, 1.0], &[1.0, 1.0], &[4, 4], &["zero extent", "axis 1"]);
    refused(&[0.0], &[-1.0], &[4], &["hi[0]"]);
    refused(&[f64::NAN], &[1.0], &[4], &["lo", "finite"]);
    refused(&[0.0], &[1.0], &[0], &["cells[0] is 0"]);
    refused(&[1e15], &[1e15 + 1.0], &[100], &["too fine"]);
    assert_refused(unit_box(&[4]).add_level(3), ErrorKind::Argument, &["ratio is 3"]);
}

#[test]
fn a_mesh_too_large_for_memory_is_an_error() {
    let mesh = unit_box(&[2_000_000_000; 3]).finalize().unwrap();
    assert_refused(NODES.solver(&mesh).prepare(&Field::new(&mesh)), ErrorKind::OutOfMemory, &[]);
}
