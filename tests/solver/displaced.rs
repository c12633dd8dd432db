//! Charge on another box or behind an image plane, against one convolution on a box that holds it all.

use amrpoisson::{Field, Mesh, MeshBuilder, Solver, WallKind};
use proptest::prelude::*;

use crate::problems::*;
use crate::random::seeded;

const SPACINGS: [f64; 3] = [0.3, 0.11, 0.7];

/// A box of cells, whose axes are periodic where they have no walls.
fn mesh(scheme: Scheme, corners: &[[i64; 2]], walls: &[Option<WallKind>]) -> Mesh {
    let corner = |side: usize| Vec::from_iter(corners.iter().zip(SPACINGS).map(|(ends, h)| ends[side] as f64 * h));
    let cells = Vec::from_iter(corners.iter().map(|[lo, hi]| (hi - lo) as usize));
    let mut builder = MeshBuilder::new(scheme.0, &corner(0), &corner(1), &cells).unwrap();
    (0..cells.len()).filter(|&axis| walls[axis].is_none()).for_each(|axis| builder.set_periodic(axis).unwrap());
    builder.finalize().unwrap()
}

fn solver(mesh: &Mesh, walls: &[Option<WallKind>], kappa: f64) -> Solver {
    let mut solver = Solver::new(mesh).unwrap();
    for (axis, kind) in walls.iter().enumerate().filter_map(|(axis, kind)| Some((axis, (*kind)?))) {
        SIDES.into_iter().for_each(|side| solver.set_wall(axis, side, kind, 0.0).unwrap());
    }
    solver.set_kappa(kappa).unwrap();
    solver
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn an_offset_and_an_image_of_whole_cells_give_the_potential_of_one_large_box(
        scheme in prop::sample::select(vec![NODES, CELLS[0]]),
        (dim, across) in (1..=3usize, 0..3usize),
        cells in prop::array::uniform3(2..11i64),
        shifts in prop::array::uniform3(prop_oneof![Just(0), -30..30i64]),
        kinds in prop::array::uniform3(prop::sample::select(vec![None, Some(WallKind::Open), Some(WallKind::Open), Some(WallKind::Dirichlet), Some(WallKind::Neumann)])),
        gap in prop::option::of(0..20i64),
        kappa in prop::sample::select(vec![0.0, 0.0, 0.3]),
    ) {
        let across = across % dim;
        let mut walls = kinds[..dim].to_vec();
        walls[across] = Some(WallKind::Open);
        let shifts = Vec::from_iter((0..dim).map(|a| if walls[a] == Some(WallKind::Open) { shifts[a] } else { 0 }));
        let plane = gap.map(|gap| shifts[across].min(0) - gap);

        // A rough density on the cells from zero on, by the index in half cells.
        let on_own_box = |x: &[f64]| {
            let index = |a: usize| (2.0 * x[a] / SPACINGS[a]).round() as i64;
            let phase: i64 = (0..dim).map(|a| (index(a) % (2 * cells[a])) * [3, 7, 19][a]).sum();
            f64::from((0..dim).all(|a| (0..=2 * cells[a]).contains(&index(a)))) * (1.0 + (phase as f64).sin())
        };
        let own = mesh(scheme, &Vec::from_iter((0..dim).map(|a| [0, cells[a]])), &walls);
        let mut displaced = solver(&own, &walls, kappa);
        displaced.set_source_offset(&Vec::from_iter((0..dim).map(|a| shifts[a] as f64 * SPACINGS[a]))).unwrap();
        plane.into_iter().for_each(|plane| displaced.set_image_plane(across, plane as f64 * SPACINGS[across]).unwrap());
        let phi = solve(&mut displaced, on_own_box).0;

        let mut corners = Vec::from_iter((0..dim).map(|a| [shifts[a].min(0), cells[a] + shifts[a].max(0)]));
        plane.into_iter().for_each(|plane| corners[across][0] = 2 * plane - corners[across][1]);
        let source = |x: &[f64]| on_own_box(&Vec::from_iter((0..dim).map(|a| x[a] - shifts[a] as f64 * SPACINGS[a])));
        let image = |x: &[f64]| plane.map_or(0.0, |plane| {
            let mut mirrored = x.to_vec();
            mirrored[across] = 2.0 * plane as f64 * SPACINGS[across] - x[across];
            source(&mirrored)
        });
        let large = solve(&mut solver(&mesh(scheme, &corners, &walls), &walls, kappa), |x| source(x) - image(x)).0;
        let mut expected = Field::new(&own);
        let shape = phi.patch(0).unwrap().shape().to_vec();
        let within = |axis: amrpoisson::ndarray::AxisDescription| {
            let first = -corners[axis.axis.0][0] as usize;
            (first..first + shape[axis.axis.0]).into()
        };
        expected.patch_mut(0).unwrap().assign(&large.patch(0).unwrap().slice_each_axis(within));

        // With two open axes and no image, the zero of the potential depends on the box.
        let has_free_zero = plane.is_none() && walls.iter().filter(|&&kind| kind == Some(WallKind::Open)).count() == 2;
        let zero = if has_free_zero { values(&phi)[0] - values(&expected)[0] } else { 0.0 };
        let error = largest(values(&phi).into_iter().zip(values(&expected)).map(|(a, b)| a - b - zero));
        prop_assert!(error < 1e-9 * largest(values(&large)), "{error:e}");
    }
}

/// A Gaussian line or sheet, at offsets of no whole cells. Its field outside is that of all its charge.
#[test]
fn high_orders_hold_for_lines_and_sheets_at_any_offset() {
    for (dim, offset) in [1, 2].into_iter().flat_map(|dim| [0.37, 9.1, 1e4].map(|offset| (dim, offset))) {
        let walls = [Some(WallKind::Open); 2];
        let mesh = mesh(NODES, &[[-30, 30], [-80, 80]][..dim], &walls);
        let mut solver = solver(&mesh, &walls[..dim], 0.0);
        solver.set_order(6).unwrap();
        solver.set_source_offset(&[offset, 0.0][..dim]).unwrap();
        let squared = |x: &[f64]| x.iter().map(|x| x * x).sum::<f64>();
        let phi = solve(&mut solver, |x| (-squared(x) / 3.0).exp()).0;
        let exact = |x: &[f64]| match x {
            [x] => -(0.75 * std::f64::consts::PI).sqrt() * libm::erf((x - offset) / 3f64.sqrt()),
            _ => {
                let square = squared(&[x[0] - offset, x[1]]);
                1.5 * (-square / 3.0).exp_m1() * (x[0] - offset) / square
            }
        };
        let slopes = points(&gradient(&mut solver, &phi, 1.0)[0]);
        let inner = || slopes.iter().filter(|(x, _)| x[0].abs() < 8.0);
        let error = largest(inner().map(|(x, slope)| slope - exact(x))) / largest(inner().map(|(x, _)| exact(x)));
        assert!(error < 1e-4, "{dim}D at {offset}: {error:e}");
    }
}
