//! Open walls on one level.

use std::f64::consts::PI;

use amrpoisson::{Centering, Density, EPSILON_0, ErrorKind, Field, MeshBuilder, Side, Solver, WallKind};

use crate::problems::*;

pub fn open_solver(builder: MeshBuilder, order: usize) -> Solver {
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    solver.set_order(order).unwrap();
    for (axis, side) in (0..solver.mesh().dim()).flat_map(|axis| SIDES.map(|side| (axis, side))) {
        // A periodic axis refuses.
        let _ = solver.set_wall(axis, side, WallKind::Open, 0.0);
    }
    solver
}

/// The potential of a Gaussian bunch, which is 1 at its centre.
pub fn gaussian(centre: [f64; 3], sigma: f64) -> Exact {
    Exact::new(move |x| {
        let offsets = [0, 1, 2].map(|axis| (x[axis] - centre[axis]) / sigma);
        let r = offsets.iter().map(|offset| offset * offset).sum::<f64>().sqrt().max(1e-7);
        let (density, potential) = ((-r * r / 2.0).exp(), (PI / 2.0).sqrt() * libm::erf(r / 2f64.sqrt()) / r);
        (potential, offsets.map(|offset| offset * (density - potential) / (r * r * sigma)), -density / (sigma * sigma))
    })
}

/// The potential at an offset from a cell of unit density, from the corners of its antiderivative.
fn of_cell(offset: &[f64], spacing: &[f64]) -> f64 {
    let corner = |bits: usize| {
        let at = |axis: usize| offset[axis] + spacing[axis] * ((bits >> axis & 1) as f64 - 0.5);
        let sign = (-1f64).powi(offset.len() as i32 - bits.count_ones() as i32);
        let turns = |term: &dyn Fn(f64, f64, f64) -> f64| {
            (0..3).map(|a| term(at(a), at((a + 1) % 3), at((a + 2) % 3))).sum::<f64>()
        };
        sign * match offset.len() {
            1 => -at(0) * at(0).abs() / 4.0,
            2 => {
                let (x, y) = (at(0), at(1));
                -(x * y * ((x * x + y * y).ln() - 3.0) + x * x * (y / x).atan() + y * y * (x / y).atan()) / (4.0 * PI)
            }
            _ => {
                turns(&|x, y, z| {
                    y * z * (x / y.hypot(z)).asinh() - x * x / 2.0 * (y * z / (x * x.hypot(y).hypot(z))).atan()
                }) / (4.0 * PI)
            }
        }
    };
    (0..1 << offset.len()).map(corner).sum()
}

#[test]
fn the_convolution_is_the_direct_sum_over_charged_cells_and_their_images() {
    let walls = [
        (Side::Low, WallKind::Open),
        (Side::Low, WallKind::Dirichlet),
        (Side::High, WallKind::Dirichlet),
        (Side::High, WallKind::Neumann),
    ];
    for (scheme, dim, (side, kind)) in [NODES, CELLS[0]]
        .into_iter()
        .flat_map(|scheme| (1..=3).flat_map(move |dim| walls.map(|wall| (scheme, dim, wall))))
    {
        for lengths in [[1.0, 0.8, 1.3], [0.02, 1.0, 30.0]] {
            let mut solver = open_solver(scheme.mesh(&[7, 5, 9][..dim], &lengths), 2);
            solver.set_wall(0, side, kind, 0.0).unwrap();
            let (phi, rho) = (solve(&mut solver, noise(5)).0, points(&filled(solver.mesh(), noise(5))));
            let (spacing, plane) =
                (solver.mesh().patches()[0].spacing(), if side == Side::Low { 0.0 } else { lengths[0] });
            // In 2D, a charge's potential is zero at the distance of the diagonal.
            let level =
                if dim == 2 { lengths[0].hypot(lengths[1]).ln() * spacing[0] * spacing[1] / (2.0 * PI) } else { 0.0 };
            let between = |x: &[f64], y: &[f64]| {
                let mut offset: Vec<f64> = x.iter().zip(y).map(|(x, y)| x - y).collect();
                let own = of_cell(&offset, spacing) + level;
                offset[0] = x[0] + y[0] - 2.0 * plane;
                match kind {
                    WallKind::Dirichlet => own - of_cell(&offset, spacing) - level,
                    WallKind::Neumann if (y[0] - plane).abs() > 1e-12 => own + of_cell(&offset, spacing) + level,
                    _ => own,
                }
            };
            let errors = points(&phi)
                .into_iter()
                .map(|(x, value)| value - rho.iter().map(|(y, rho)| rho * between(&x, y)).sum::<f64>());
            let (error, bound) = (largest(errors) / largest(values(&phi)), if lengths[2] > 2.0 { 1e-7 } else { 1e-10 });
            assert!(error < bound, "{scheme:?} in {dim}D, {kind:?} at {side:?}, {lengths:?}: {error:e}");
        }
    }
}

#[test]
fn cells_of_any_aspect_ratio_have_the_limits_of_a_line_and_a_sheet() {
    let dipole = |x: f64| (x - 0.5) * (-(x - 0.5).powi(2) / 0.02).exp();
    // Away from its ends a long beam is 2D, and a wide one 1D. Neither has a net charge, so the levels agree.
    // The wide one's edges add a part in its width, and so does the rounding of its net charge times the width squared.
    for (lengths, dim, bound) in [([1.0, 1.0, 1e9], 2, 1e-10), ([1.0, 1e7, 1e7], 1, 1e-6)] {
        let whole = solve(&mut open_solver(stretched_box(&[16, 4, 4], &lengths), 2), |x| dipole(x[0])).0;
        let section = solve(&mut open_solver(unit_box(&[16, 4][..dim]), 2), |x| dipole(x[0])).0;
        let (whole, section) = (whole.patch(0).unwrap(), section.patch(0).unwrap());
        let errors = (0..=16).map(|at| whole[[at, 2, 2]] - section[&[at, 2][..dim]]);
        assert!(largest(errors) < bound * largest(section.iter().copied()), "{lengths:?}");
    }
}

#[test]
fn potential_and_gradient_have_the_order_of_the_scheme_up_to_the_walls() {
    let exact = gaussian([0.52, 0.47, 0.51], 0.07);
    for scheme in SCHEMES {
        let errors = [32, 64].map(|cells| {
            let mut solver = open_solver(scheme.mesh(&[cells; 3], &[1.0; 3]), scheme.1);
            let phi = solve(&mut solver, exact.rho()).0;
            exact.errors(&mut solver, &phi, false, |_| true)
        });
        let orders = [0, 1].map(|at| (errors[0][at] / errors[1][at]).log2());
        assert!(orders[1] > scheme.1 as f64 - 0.35, "{scheme:?}: {errors:?}");
        assert!(if scheme.1 == 2 { orders[0] > 1.9 } else { errors[0][0] < 1e-9 }, "{scheme:?}: {errors:?}");
    }
}

#[test]
fn cell_averages_give_the_potential_of_the_density() {
    let (centre, sigma, h) = ([0.52, 0.47, 0.51], 0.07, 1.0 / 32.0);
    let mut solver = open_solver(CELLS[1].mesh(&[32; 3], &[1.0; 3]), 4);
    solver.set_density(Density::CellAverages).unwrap();
    let below = |x: f64| libm::erf(x / sigma / 2f64.sqrt()) * sigma * (PI / 2.0).sqrt();
    let average = |x: &[f64]| {
        (0..3).map(|a| (below(x[a] - centre[a] + h / 2.0) - below(x[a] - centre[a] - h / 2.0)) / h).product::<f64>()
    };
    let phi = solve(&mut solver, |x| average(x) / (sigma * sigma)).0;
    assert!(gaussian(centre, sigma).errors(&mut solver, &phi, false, |_| true)[0] < 1e-9);
}

#[test]
fn a_nanocoulomb_has_its_potential_whatever_the_padding_and_the_origin() {
    for (half, cells, origin) in [(5e-3, 64, 0.0), (7.5e-3, 96, 0.0), (5e-3, 64, 123.456)] {
        let mesh = MeshBuilder::new(Centering::Node, &[origin - half; 3], &[origin + half; 3], &[cells; 3]).unwrap();
        let mut solver = open_solver(mesh, 2);
        solver.set_permittivity(EPSILON_0).unwrap();
        let density =
            |x: &[f64]| x.iter().map(|x| (-(x - origin).powi(2) / 2e-6).exp() / (2e-6 * PI).sqrt()).product::<f64>();
        let phi = solve(&mut solver, |x| 1e-9 * density(x)).0;
        assert!((phi.patch(0).unwrap()[[cells / 2; 3]] / 7171.0 - 1.0).abs() < 1.5e-3);
    }
}

#[test]
fn a_round_beam_has_a_linear_field_in_2d_and_periodic_along_its_axis() {
    for (dim, half, cells) in [(2, 1.1e-3, 64), (2, 4e-3, 200), (3, 1.1e-3, 64), (3, 4e-3, 200)] {
        let mut builder =
            MeshBuilder::new(Centering::Node, &[-half; 3][..dim], &[half; 3][..dim], &[cells, cells, 5][..dim])
                .unwrap();
        (2..dim).for_each(|axis| builder.set_periodic(axis).unwrap());
        let (mut solver, h) = (open_solver(builder, 2), 2.0 * half / cells as f64);
        solver.set_permittivity(EPSILON_0).unwrap();
        let phi = solve(&mut solver, |x| 1e-9 / (PI * 1e-6) * (0.5 + (1e-3 - x[0].hypot(x[1])) / h).clamp(0.0, 1.0)).0;
        for (x, found) in points(&gradient(&mut solver, &phi, -1.0)[0]) {
            let r = x[0].hypot(x[1]) / 1e-3;
            assert!(
                (r - 1.0).abs() < 0.09 || (found / 17975.0 - x[0] / 1e-3 / r.max(1.0).powi(2)).abs() < 2e-3,
                "{found} at {x:?}"
            );
        }
    }
}

/// `u` with `-u'' + k^2 u = exp(-z^2 / (2 sigma^2))` on the whole line, and its derivative.
fn screened(k: f64, sigma: f64, z: f64) -> [f64; 2] {
    let side = |z: f64| (k * k * sigma * sigma / 2.0 - k * z).exp() * libm::erfc((k * sigma - z / sigma) / 2f64.sqrt());
    [(side(z) + side(-z)) / k, side(-z) - side(z)].map(|value| value * sigma * (PI / 8.0).sqrt())
}

#[test]
fn a_pipe_with_open_ends_has_the_order_of_the_scheme() {
    let (kx, ky) = (PI, 1.5 * PI);
    // The pipe is at 0.3 V, and has a plane of symmetry at y = 1.
    let exact = Exact::new(move |x| {
        let ([u, slope], (sx, cx), (sy, cy)) =
            (screened(kx.hypot(ky), 0.07, x[2] - 0.48), (kx * x[0]).sin_cos(), (ky * x[1]).sin_cos());
        (
            0.3 + sx * sy * u,
            [kx * cx * sy * u, ky * sx * cy * u, sx * sy * slope],
            -sx * sy * (-(x[2] - 0.48).powi(2) / 0.0098).exp(),
        )
    });
    for scheme in SCHEMES {
        let errors = [32, 64].map(|cells| {
            let mut solver = open_solver(scheme.mesh(&[cells; 3], &[1.0; 3]), scheme.1);
            (0..3).for_each(|wall| solver.set_wall(wall / 2, SIDES[wall % 2], WallKind::Dirichlet, 0.3).unwrap());
            solver.set_wall(1, Side::High, WallKind::Neumann, 0.0).unwrap();
            let phi = solve(&mut solver, exact.rho()).0;
            exact.errors(&mut solver, &phi, false, |_| true)
        });
        let orders = [0, 1].map(|at| (errors[0][at] / errors[1][at]).log2());
        assert!(orders[1] > scheme.1 as f64 - 0.35, "{scheme:?}: {errors:?}");
        assert!(if scheme.1 == 2 { orders[0] > 1.9 } else { errors[0][0] < 1e-11 }, "{scheme:?}: {errors:?}");
    }
}

#[test]
fn plates_beside_open_walls_go_on_for_ever() {
    for scheme in SCHEMES {
        let mut solver = open_solver(scheme.mesh(&[9, 11, 10], &[0.9, 1.1, 1.0]), scheme.1);
        for voltage in [5.0, -3.0] {
            solver.set_wall(2, Side::Low, WallKind::Dirichlet, 1.0).unwrap();
            solver.set_wall(2, Side::High, WallKind::Dirichlet, 1.0 + voltage).unwrap();
            let phi = solve(&mut solver, |_| 0.0).0;
            let exact = Exact::new(move |x| (1.0 + voltage * x[2], [0.0, 0.0, voltage], 0.0));
            assert!(largest(exact.errors(&mut solver, &phi, false, |_| true)) < 1e-11, "{scheme:?}");
        }
    }
}

#[test]
fn an_open_wall_takes_no_data() {
    let mut solver = open_solver(unit_box(&[4, 4]), 2);
    assert_refused(
        solver.set_wall(0, Side::Low, WallKind::Open, 1.0),
        ErrorKind::Argument,
        &["open wall is 1", "must be 0"],
    );
    assert_refused(
        solver.set_wall_function(0, Side::Low, WallKind::Open, |_| 0.0),
        ErrorKind::Argument,
        &["no function"],
    );
}

#[test]
fn plates_one_cell_apart_leave_no_unknown() {
    let mesh = MeshBuilder::new(Centering::Node, &[0.0; 2], &[1.0; 2], &[8, 1]).unwrap().finalize().unwrap();
    let mut solver = Solver::new(&mesh).unwrap();
    solver.set_wall(0, Side::High, WallKind::Open, 0.0).unwrap();
    solver.set_wall(1, Side::High, WallKind::Dirichlet, 3.0).unwrap();
    let mut phi = Field::new(&mesh);
    solver.solve(&Field::new(&mesh), &mut phi).unwrap();
    assert_eq!(Vec::from_iter(phi.patch(0).unwrap().iter().copied()), [[0.0, 3.0]; 9].concat());
}
