//! The charge on each Dirichlet wall, against the flux of a potential in closed form.

use amrpoisson::{Centering, ErrorKind, Field, InterfaceKind, Mesh, Method, Side, Solver, WallKind};

use crate::problems::*;
use crate::trees::{split_all, tree_t};

const WAVENUMBERS: [f64; 3] = [3.1, 4.3, 2.2];
const PHASES: [f64; 3] = [0.3, 1.0, 0.7];

/// The outward flux of the gradient of [`Exact::waves`] through a wall of the unit box.
fn flux_through(dim: usize, axis: usize, side: Side) -> f64 {
    let angle = |a: usize, x: f64| WAVENUMBERS[a] * x + PHASES[a];
    let integral = |a: usize| (angle(a, 0.0).cos() - angle(a, 1.0).cos()) / WAVENUMBERS[a];
    let outward = if side == Side::Low { -angle(axis, 0.0).cos() } else { angle(axis, 1.0).cos() };
    WAVENUMBERS[axis] * outward * (0..dim).filter(|&a| a != axis).map(integral).product::<f64>()
}

/// The largest error of the charge on a wall. The high wall of the last axis is a Neumann one.
fn error(mut solver: Solver, kappa: f64) -> f64 {
    const EPS: f64 = 2.5;
    let dim = solver.mesh().dim();
    let exact = Exact::waves(WAVENUMBERS);
    solver.set_permittivity(EPS).unwrap();
    solver.set_kappa(kappa).unwrap();
    solver.set_tolerance(1e-13, 0.0).unwrap();
    for wall in 0..2 * dim {
        let kind = if wall == 2 * dim - 1 { WallKind::Neumann } else { WallKind::Dirichlet };
        exact.set_wall(&mut solver, wall / 2, SIDES[wall % 2], kind);
    }
    let (phi, _) = solve(&mut solver, |x| EPS * exact.rho()(x) + kappa * exact.potential()(x));
    let of_wall = |wall: usize| {
        solver.wall_charge(&phi, wall / 2, SIDES[wall % 2]).unwrap()
            - EPS * flux_through(dim, wall / 2, SIDES[wall % 2])
    };
    largest((0..2 * dim - 1).map(of_wall))
}

/// A unit box in two patches, with or without a level that reaches two walls.
fn mesh(scheme: Scheme, dim: usize, cells: usize, is_refined: bool) -> Mesh {
    let mut builder = scheme.mesh(&[cells; 3][..dim], &[1.0; 3]);
    let last = cells as i64 - 1;
    builder.add_patch(0, &[0; 3][..dim], &[last / 2, last, last][..dim]).unwrap();
    builder.add_patch(0, &[last / 2 + 1, 0, 0][..dim], &[last; 3][..dim]).unwrap();
    if is_refined {
        refine(&mut builder, 1, 2, &[0.0, 0.0, 0.25], &[0.5, 0.25, 0.5]);
    }
    builder.finalize().unwrap()
}

#[test]
fn the_charge_on_a_wall_has_the_order_of_the_scheme() {
    for (scheme, dim) in SCHEMES.into_iter().flat_map(|scheme| [1, 2, 3].map(|dim| (scheme, dim))) {
        for (is_refined, kappa) in [(false, 0.0), (true, 0.0), (true, 7.0)] {
            if scheme.1 > 2 && (kappa > 0.0 || dim == 3) {
                continue;
            }
            let [coarse, fine] = [16, 32].map(|cells| {
                let cells = if scheme.1 == 6 || dim == 3 { cells } else { 4 * cells };
                let mut solver = scheme.solver(&mesh(scheme, dim, cells, is_refined));
                solver.set_interface(InterfaceKind::Conservative).unwrap();
                error(solver, kappa)
            });
            let order = (coarse / fine).log2();
            assert!(order > scheme.1 as f64 - 0.25, "{scheme:?}, {dim}D, {is_refined}, {kappa}: {coarse}, {fine}");
        }
    }
}

#[test]
fn the_direct_method_gives_the_charges_of_multigrid() {
    for (scheme, dim) in [NODES, CELLS[0]].into_iter().flat_map(|scheme| [1, 2, 3].map(|dim| (scheme, dim))) {
        for kappa in [0.0, 7.0] {
            let [direct, multigrid] = [Method::Direct, Method::Multigrid].map(|method| {
                let mut solver = scheme.solver(&mesh(scheme, dim, 12, false));
                solver.set_method(method).unwrap();
                error(solver, kappa)
            });
            assert!((direct - multigrid).abs() < 1e-9, "{scheme:?}, {dim}D, {kappa}: {direct}, {multigrid}");
        }
    }
}

#[test]
fn the_charge_on_a_wall_of_a_tree_has_second_order() {
    for kind in [InterfaceKind::Interpolated, InterfaceKind::Conservative] {
        let [coarse, fine] = [3, 4].map(|splits| {
            let mut builder = tree_t(&[1.0; 2]);
            builder.split(|lo, _, level| level < 4 && lo[0] == 0.0 && lo[1] < 0.25).unwrap();
            let mut solver = Solver::new(&split_all(builder, splits).finalize().unwrap()).unwrap();
            solver.set_interface(kind).unwrap();
            error(solver, 7.0)
        });
        assert!((coarse / fine).log2() > 1.9, "{kind:?}: {coarse}, {fine}");
    }
}

/// A line charge at the height `d` over a grounded plane induces `-atan(a / d) / pi` on the strip from it to `a`.
#[test]
fn in_open_space_the_part_of_a_cathode_within_the_mesh_counts() {
    for centering in [Centering::Node, Centering::Cell] {
        for method in [Method::Direct, Method::Multigrid] {
            let mut solver = Solver::new(&Scheme(centering, 2).mesh(&[64; 2], &[1.0; 2]).finalize().unwrap()).unwrap();
            solver.set_method(method).unwrap();
            set_all_walls(&mut solver, WallKind::Open);
            solver.set_wall(1, Side::Low, WallKind::Dirichlet, 0.0).unwrap();
            for height in [0.004, 0.2f64] {
                let (_, phi) = crate::gauss::potential_of(&mut solver, 1, &ndarray::arr2(&[[0.4, height]]));
                // On cells the first particle is wholly in the first cell. That stands at its centre in a convolution,
                // and at 3/8 of its height with the quadratic ghost of multigrid.
                let first = if method == Method::Direct { 0.5 } else { 0.375 } / 64.0;
                let height = if centering == Centering::Cell { height.max(first) } else { height };
                let expected = -((0.4 / height).atan() + (0.6 / height).atan()) / std::f64::consts::PI;
                let found = solver.wall_charge(&phi, 1, Side::Low).unwrap();
                assert!((found - expected).abs() < 2e-3, "{centering:?}, {method:?}: {found} for {expected}");
            }
        }
    }
}

#[test]
fn only_a_dirichlet_wall_has_a_charge() {
    let mut builder = unit_box(&[8; 3]);
    builder.set_periodic(2).unwrap();
    let mut solver = Solver::new(&builder.finalize().unwrap()).unwrap();
    solver.set_wall(0, Side::Low, WallKind::Neumann, 0.0).unwrap();
    solver.set_wall(0, Side::High, WallKind::Open, 0.0).unwrap();
    let phi = Field::new(solver.mesh());
    assert_refused(solver.wall_charge(&phi, 0, Side::Low), ErrorKind::Argument, &["low wall of axis 0", "Neumann"]);
    assert_refused(solver.wall_charge(&phi, 0, Side::High), ErrorKind::Argument, &["high wall of axis 0", "open"]);
    assert_refused(solver.wall_charge(&phi, 2, Side::Low), ErrorKind::Argument, &["periodic"]);
    assert_refused(solver.wall_charge(&phi, 3, Side::Low), ErrorKind::Argument, &["axis is 3"]);
    assert_eq!(solver.wall_charge(&phi, 1, Side::Low).unwrap(), 0.0);
    let bad = filled(solver.mesh(), |_| f64::NAN);
    assert_refused(solver.wall_charge(&bad, 1, Side::Low), ErrorKind::NotFinite, &["phi"]);
}
