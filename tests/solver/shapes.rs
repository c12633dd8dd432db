//! Shapes, as the nodes of a mesh and the steps of particles meet them.

use std::f64::consts::{PI, TAU};

use amrpoisson::{ErrorKind, Field, Shape, Solver, Surface, Target};

use crate::particles::{axes, scattered};
use crate::problems::*;

pub type Triangle = [[f64; 3]; 3];

/// Its facets face any way.
pub fn cube(lo: [f64; 3], side: f64) -> Vec<Triangle> {
    let facet = |facet: usize| {
        [0, 1 + facet % 2, 3].map(|bits| {
            let high = [facet / 2 % 2, bits % 2, bits / 2];
            std::array::from_fn(|a| lo[a] + side * high[(a + 3 - facet / 4) % 3] as f64)
        })
    };
    (0..12).map(facet).collect()
}

/// With degenerate facets at the poles, and a seam that closes only to rounding.
pub fn ball(centre: [f64; 3], radius: f64, rings: usize) -> Vec<Triangle> {
    let vertex = |ring: usize, sector: usize| {
        let [polar, round] = [ring, sector].map(|at| PI * at as f64 / rings as f64);
        let way = [polar.sin() * round.cos(), polar.sin() * round.sin(), polar.cos()];
        std::array::from_fn(|a| centre[a] + radius * way[a])
    };
    let quads = (0..rings).flat_map(|i| (0..2 * rings).map(move |j| (i, j)));
    quads
        .flat_map(|(i, j)| {
            [vertex(i + 1, j), vertex(i, j + 1)].map(|corner| [vertex(i, j), corner, vertex(i + 1, j + 1)])
        })
        .collect()
}

pub fn solver_with(shape: &Shape, cells: usize) -> Solver {
    let mut solver = Solver::new(&unit_box(&[cells; 3][..shape.dim()]).finalize().unwrap()).unwrap();
    solver.add_conductor(shape, 1.0).unwrap();
    solver
}

pub fn potential(shape: &Shape, cells: usize) -> Field<'static> {
    solve(&mut solver_with(shape, cells), |_| 0.0).0
}

type Distance = Box<dyn Fn([f64; 3]) -> f64>;

fn of_box(x: [f64; 3], lo: [f64; 3], hi: [f64; 3]) -> f64 {
    (0..3).map(|a| (lo[a] - x[a]).max(x[a] - hi[a])).fold(f64::MIN, f64::max)
}

/// Each with a function that is negative exactly inside it. Faces, edges and corners lie on a grid of twentieths.
fn shapes() -> Vec<(Shape, Distance)> {
    let (middle, up) = ([0.5; 3], [0.0, 0.0, 1.0]);
    let radius = |x: [f64; 3]| (x[0] - 0.5).hypot(x[1] - 0.5);
    let (block, sphere) = (Shape::cuboid(&[0.2; 3], &[0.6; 3]).unwrap(), Shape::sphere(&middle, 0.25).unwrap());
    let (of_block, of_sphere) =
        (|x| of_box(x, [0.2; 3], [0.6; 3]), move |x: [f64; 3]| radius(x).hypot(x[2] - 0.5) - 0.25);
    let ell = [[0.2, 0.2], [0.8, 0.2], [0.8, 0.4], [0.4, 0.4], [0.4, 0.7], [0.2, 0.7]];
    let corners = |a: usize, side: f64| -> [f64; 3] { std::array::from_fn(|b| 0.5 + f64::from(a == b) * side) };
    let octahedron = Vec::from_iter(
        (0..8).map(|bits: usize| [0, 1, 2].map(|a| corners(a, if bits >> a & 1 == 0 { 0.3 } else { -0.3 }))),
    );
    let closed = |triangles: Vec<Triangle>| Shape::triangles(&triangles, Surface::Closed);
    let all: Vec<(amrpoisson::Result<Shape>, Distance)> = vec![
        (block.union(&sphere), Box::new(move |x| of_block(x).min(of_sphere(x)))),
        (block.intersection(&sphere), Box::new(move |x| of_block(x).max(of_sphere(x)))),
        (block.difference(&sphere), Box::new(move |x| of_block(x).max(-of_sphere(x)))),
        (block.translate(&[0.1, 0.0, 0.25]), Box::new(move |x| of_block([x[0] - 0.1, x[1], x[2] - 0.25]))),
        (sphere.scale(&[1.2, 0.5, 1.0]), Box::new(move |x| of_sphere([x[0] / 1.2, x[1] / 0.5, x[2]]))),
        (block.rotate(&middle, &up, PI / 2.0), Box::new(move |x| of_block([x[1], 1.0 - x[0], x[2]]))),
        (
            closed(cube([0.2; 3], 0.4))
                .and_then(|own| own.translate(&[0.1, 0.0, 0.0])?.rotate(&middle, &[1.0; 3], TAU / 3.0)),
            Box::new(move |x| of_block([x[0], x[1] - 0.1, x[2]])),
        ),
        (
            Shape::cone(&[0.5, 0.5, 0.8], &[0.5, 0.5, 0.2], 0.0, 0.3),
            Box::new(move |x| (radius(x) - (0.8 - x[2]) / 2.0).max(0.2 - x[2])),
        ),
        (
            Shape::torus(&middle, &[2.0, 0.0, 0.0], 0.25, 0.1),
            Box::new(move |x| (radius([x[2], x[1], 0.0]) - 0.25).hypot(x[0] - 0.5) - 0.1),
        ),
        (
            Shape::extruded(&ell, 0.3, 0.6),
            Box::new(|x| of_box(x, [0.2, 0.2, 0.3], [0.8, 0.4, 0.6]).min(of_box(x, [0.2, 0.2, 0.3], [0.4, 0.7, 0.6]))),
        ),
        (
            Shape::revolved(&[[0.1, 0.3], [0.3, 0.3], [0.3, 0.5], [0.1, 0.7]])
                .and_then(|own| own.translate(&[0.5, 0.5, 0.0])),
            Box::new(move |x| (0.1 - radius(x)).max(radius(x) - 0.3).max(0.3 - x[2]).max(radius(x) + x[2] - 0.8)),
        ),
        (closed(octahedron), Box::new(|x| x.iter().map(|x| (x - 0.5).abs()).sum::<f64>() - 0.3)),
        (
            closed([cube([0.2; 3], 0.4), cube([0.4; 3], 0.3)].concat()),
            Box::new(move |x| of_block(x).min(of_box(x, [0.4; 3], [0.7; 3]))),
        ),
        (
            closed([cube([0.1; 3], 0.8), cube([0.2; 3], 0.4)].concat()),
            Box::new(move |x| of_box(x, [0.1; 3], [0.9; 3]).max(-of_block(x))),
        ),
    ];
    all.into_iter().map(|(shape, distance)| (shape.unwrap(), distance)).collect()
}

#[test]
fn nodes_are_given_exactly_where_a_shape_is() {
    for (number, (shape, distance)) in shapes().into_iter().enumerate() {
        let mut solver = solver_with(&shape, 20);
        solver.set_conductor_potential(0, 0.0).unwrap();
        for (x, phi) in
            points(&solve(&mut solver, |_| 1.0).0).into_iter().filter(|(x, _)| x.iter().all(|&x| x > 0.0 && x < 0.99))
        {
            assert_eq!(phi < 1e-9, distance([x[0], x[1], x[2]]) < 1e-9, "shape {number} at {x:?}: {phi:e}");
        }
    }
}

#[test]
fn any_step_meets_a_shape_on_its_surface() {
    let (from, mut to) = (scattered(3, 1500, 1), scattered(3, 1500, 2));
    (0..900).for_each(|at| [at % 3, at / 3 % 3].into_iter().for_each(|axis| to[[axis, at]] = from[[axis, at]]));
    for (number, (shape, distance)) in shapes().into_iter().enumerate() {
        let mut fractions = vec![None; 1500];
        for (at, hit) in solver_with(&shape, 4).find_hits(&axes(&from), &axes(&to)).unwrap() {
            assert_eq!(hit.target, Target::Conductor(0));
            fractions[at] = Some(hit.fraction);
        }
        for (at, fraction) in fractions.into_iter().enumerate() {
            let along = |t: f64| distance(std::array::from_fn(|a| from[[a, at]] + t * (to[[a, at]] - from[[a, at]])));
            assert!(
                fraction.is_none_or(|t| if t == 0.0 { along(t) < 0.0 } else { along(t).abs() < 1e-12 }),
                "shape {number}, step {at}"
            );
            let end = fraction.unwrap_or(1.0);
            assert!(
                end == 0.0 || (0..100).all(|part| along(end * f64::from(part) / 100.0) > 0.0),
                "shape {number}, step {at}"
            );
        }
    }
}

#[test]
fn a_faceted_sphere_differs_by_its_sag() {
    let (centre, radius) = ([0.48, 0.51, 0.5], 0.3);
    for rings in [16, 64] {
        let faceted = values(&potential(&Shape::triangles(&ball(centre, radius, rings), Surface::Closed).unwrap(), 32));
        // It lies between two spheres, and so does its potential.
        let [inner, outer] = [radius * (PI / rings as f64 / 2f64.sqrt()).cos(), radius]
            .map(|r| values(&potential(&Shape::sphere(&centre, r).unwrap(), 32)));
        assert!((0..faceted.len()).all(|at| (inner[at] - 1e-9..outer[at] + 1e-9).contains(&faceted[at])));
    }
}

#[test]
fn a_hole_as_deep_as_its_plate_goes_through_and_a_sheet_does_not_leak() {
    let (plate, hole) = (Shape::cuboid(&[0.1, 0.1, 0.4], &[0.9, 0.9, 0.6]).unwrap(), |lo, hi| {
        Shape::cylinder(&[0.5, 0.5, lo], &[0.5, 0.5, hi], 0.23).unwrap()
    });
    let [flush, long] = [hole(0.4, 0.6), hole(0.0, 1.0)].map(|hole| potential(&plate.difference(&hole).unwrap(), 20));
    assert!(difference(&flush, &long) < 1e-9);
    for lo in [0.25, 0.263] {
        let [sheet, solid] = [Surface::Sheet, Surface::Closed]
            .map(|kind| potential(&Shape::triangles(&cube([lo; 3], 0.4), kind).unwrap(), 20));
        assert!(difference(&sheet, &solid) < 1e-8);
    }
}

#[test]
fn repeated_facets_and_vertices_on_edges_are_mended_but_holes_are_not() {
    let (whole, mut mended) = (cube([0.25; 3], 0.5), cube([0.25; 3], 0.5));
    let [a, b, c] = mended.remove(3);
    let half = std::array::from_fn(|axis| (a[axis] + c[axis]) / 2.0);
    mended.extend([[a, b, half], [half, b, c], whole[7], [a, a, b]]);
    let [whole_phi, mended_phi] =
        [&whole, &mended].map(|triangles| potential(&Shape::triangles(triangles, Surface::Closed).unwrap(), 16));
    assert!(difference(&whole_phi, &mended_phi) < 1e-9);
    assert_refused(
        Shape::triangles(&whole[1..], Surface::Closed),
        ErrorKind::Argument,
        &["not closed", "3 edges", "[0.25, 0.25, 0.25]", "sheet"],
    );
}

#[test]
fn long_chains_of_shapes_are_taken_and_endless_ones_refused() {
    let dot = |at: usize| Shape::sphere(&[(at % 40) as f64 / 40.0, (at / 40) as f64 / 40.0], 0.005).unwrap();
    let sieve =
        (0..1200).fold(Shape::cuboid(&[0.2; 2], &[0.8; 2]).unwrap(), |plate, at| plate.difference(&dot(at)).unwrap());
    assert_eq!(solve(&mut solver_with(&sieve, 16), |_| 0.0).1.missed_conductors, []);
    assert_refused((0..100).try_fold(dot(0), |shape, _| shape.intersection(&shape)), ErrorKind::Argument, &["parts"]);
}

#[test]
fn a_box_cut_flush_from_a_longer_one_is_that_box() {
    let cuboid = |from: f64, to: f64| Shape::cuboid(&[from, 0.25, 0.25], &[to, 0.75, 0.75]).unwrap();
    let results = [cuboid(0.25, 0.75), cuboid(0.25, 0.875).difference(&cuboid(0.75, 0.875)).unwrap()].map(|shape| {
        let mut solver = solver_with(&shape, 16);
        let phi = solve(&mut solver, |_| 0.0).0;
        (solver.energy(&phi).unwrap(), phi)
    });
    assert!(difference(&results[0].1, &results[1].1) < 1e-9 && (results[0].0 / results[1].0 - 1.0).abs() < 1e-9);
}
