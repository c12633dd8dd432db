//! Tags, clusters, and fields carried from mesh to mesh.

use amrpoisson::{Centering, ErrorKind, Field, Mesh, MeshBuilder, Shape, Solver, Transfer, TreeBuilder};
use ndarray::Array2;

use crate::particles::{axes, deposit, intricate, scattered};
use crate::problems::*;

/// The finest level at a position.
fn level_at(mesh: &Mesh, x: &[f64]) -> usize {
    let holds = |patch: &&amrpoisson::Patch| {
        (0..mesh.dim()).all(|a| (patch.lo()[a]..=patch.hi()[a]).contains(&((x[a] / patch.spacing()[a]) as i64)))
    };
    mesh.patches().iter().rfind(holds).unwrap().level()
}

fn transfer(from: &Field, kind: Transfer, mesh: &Mesh) -> Field<'static> {
    let mut to = filled(mesh, |_| f64::NAN);
    Solver::new(mesh).unwrap().transfer(from, kind, &mut to).unwrap();
    to
}

fn integral(field: &Field) -> f64 {
    Solver::new(field.mesh()).unwrap().integral(field).unwrap()
}

#[test]
fn each_kind_of_tag_refines_a_ring_and_little_else() {
    let off_ring = |x: &[f64]| (x[0] - 0.52).hypot(x[1] - 0.47) - 0.3;
    let mut tree = TreeBuilder::new(&[0.0; 2], &[1.0; 2], &[1; 2]).unwrap();
    tree.split(|_, _, level| level < 7).unwrap();
    let sources = [CELLS[0].mesh(&[150; 2], &[1.0; 2]).finalize().unwrap(), tree.finalize().unwrap()];
    let probes = scattered(2, 200_000, 1);
    let on_ring: Vec<usize> =
        (0..probes.ncols()).filter(|&at| off_ring(&probes.column(at).to_vec()).abs() < 0.01).collect();
    let on_ring = probes.select(ndarray::Axis(1), &on_ring);
    for (scheme, kind) in SCHEMES.into_iter().flat_map(|scheme| (0..7).map(move |kind| (scheme, kind))) {
        let mut builder = scheme.mesh(&[64; 2], &[1.0; 2]);
        builder.add_level(2).and(builder.add_level(4)).unwrap();
        let centre = |(i, j): (usize, usize)| [i + 8, j].map(|at| (at as f64 + 0.5) / 128.0);
        match kind {
            0 | 1 => {
                builder.refine_by_value(2, &filled(&sources[kind], |x| -(-(off_ring(x) / 0.01).powi(2)).exp()), 0.3)
            }
            2 | 3 => builder.refine_by_gradient(2, &filled(&sources[kind - 2], |x| (off_ring(x) / 0.01).tanh()), 30.0),
            4 => builder.refine_by_mask(
                2,
                &[8, 0],
                Array2::from_shape_fn((110, 128), |at| off_ring(&centre(at)).abs() < 0.01).view(),
            ),
            5 => builder.refine_by_particles(2, &axes(&on_ring), 3),
            _ => builder.refine_by_surface(2, &Shape::sphere(&[0.52, 0.47], 0.3).unwrap()),
        }
        .unwrap();
        let mesh = builder.finalize().unwrap();
        for x in probes.columns().into_iter().take(3000).map(|x| x.to_vec()) {
            let (level, off) = (level_at(&mesh, &x), off_ring(&x).abs());
            assert!((level == 2 || off > 0.005) && (level < 2 || off < 0.1), "{scheme:?} {kind} {x:?}");
        }
        assert!(mesh.patches().len() < 80, "{}", mesh.patches().len());
        let cycles = solve(&mut scheme.solver(&mesh), bunch).1.cycles;
        assert!(cycles <= scheme.cycles_if_stretched() + 2, "{scheme:?} {kind}: {cycles}");
    }
}

#[test]
fn scattered_tags_give_meshes_that_every_scheme_takes() {
    for (scheme, seed) in SCHEMES.into_iter().flat_map(|scheme| (0..12).map(move |seed| (scheme, seed))) {
        let (dim, cells) = (1 + seed % 3, 13 + seed);
        let (mut builder, particles) =
            (scheme.mesh(&[cells; 3][..dim], &[1.0; 3]), scattered(dim, 1 + seed, seed as u64));
        (0..dim).filter(|axis| (seed / 2 + axis) % 2 == 0).for_each(|axis| builder.set_periodic(axis).unwrap());
        builder
            .add_level(2)
            .and(builder.add_level(2 << (seed % 2)))
            .and(builder.set_clustering(seed % 4, 0.9))
            .unwrap();
        builder.refine_by_particles(2, &axes(&particles), 1).unwrap();
        let mesh = builder.finalize().unwrap();
        assert!(particles.columns().into_iter().all(|x| level_at(&mesh, &x.to_vec()) == 2));
        scheme.solver(&mesh);
    }
}

#[test]
fn levels_without_tags_are_left_out_and_bad_tags_refused() {
    let (mut builder, old) = (unit_box(&[16; 2]), unit_box(&[9; 2]).finalize().unwrap());
    builder.add_level(2).and(builder.add_level(2)).unwrap();
    builder.refine_by_value(2, &filled(&old, bunch), 2.0).unwrap();
    assert_eq!(builder.finalize().unwrap().level_count(), 1);
    builder.refine_by_value(1, &filled(&old, bunch), 0.5).unwrap();
    assert_eq!(builder.finalize().unwrap().level_count(), 2);
    assert_refused(builder.refine_by_value(1, &filled(&old, |_| f64::NAN), 1.0), ErrorKind::NotFinite, &["patch 0"]);
    assert_refused(builder.refine_by_gradient(0, &Field::new(&old), 1.0), ErrorKind::Argument, &["level is 0"]);
    assert_refused(builder.refine_by_value(1, &Field::new(&old), 0.0), ErrorKind::Argument, &["threshold"]);
}

#[test]
fn transfers_keep_charge_constants_and_planes() {
    let plane = |x: &[f64]| 1.0 + 2.0 * x[0] - x.get(2).unwrap_or(&0.0);
    for (dim, is_radial) in [(1, false), (2, false), (2, true), (3, false)] {
        let mut meshes =
            vec![intricate(Centering::Node, dim, 2, is_radial), intricate(Centering::Cell, dim, 4, is_radial)];
        for scheme in [NODES, CELLS[0]] {
            let mut builder = scheme.mesh(&[13, 19, 11][..dim], &[1.0; 3]);
            is_radial.then(|| builder.set_axisymmetric().unwrap());
            refine(&mut builder, 1, 2, &[0.2, 0.5, 0.0], &[0.7, 1.0, 0.4]);
            meshes.push(builder.finalize().unwrap());
        }
        for (old, new) in meshes.iter().flat_map(|old| meshes.iter().map(move |new| (old, new))) {
            let rho = deposit(&mut Solver::new(old).unwrap(), 1, &scattered(dim, 500, 1), 1.0);
            assert!((integral(&transfer(&rho, Transfer::Conserve, new)) - 500.0).abs() < 1e-10);
            assert!(
                difference(&transfer(&filled(old, |_| 3.0), Transfer::Conserve, new), &filled(new, |_| 3.0)) < 1e-11
            );
            assert!(
                difference(&transfer(&filled(old, plane), Transfer::Interpolate, new), &filled(new, plane)) < 1e-13
            );
        }
    }
}

#[test]
fn interpolation_takes_the_finest_level_and_holds_the_last_value_outside() {
    let mesh = intricate(Centering::Node, 2, 2, false);
    let field = filled(&mesh, |x| (5.0 * x[0]).sin());
    assert!(difference(&transfer(&field, Transfer::Interpolate, &mesh), &field) < 1e-15);
    let wider = MeshBuilder::new(Centering::Cell, &[-1.0; 2], &[3.0; 2], &[21; 2]).unwrap().finalize().unwrap();
    let tree = TreeBuilder::new(&[-1.0; 2], &[3.0; 2], &[5; 2]).unwrap().finalize().unwrap();
    for new in [wider, tree] {
        let carried = transfer(&filled(&mesh, |x| x[0]), Transfer::Interpolate, &new);
        assert!(difference(&carried, &filled(&new, |x| x[0].clamp(0.0, 1.0))) < 1e-14);
    }
}

#[test]
fn a_bunch_keeps_its_charge_as_the_mesh_follows_it() {
    for scheme in [NODES, CELLS[0]] {
        let mut particles =
            (0..6).map(|seed| scattered(3, 4000, seed)).fold(Array2::zeros((3, 4000)), |sum, one| sum + 0.06 * one)
                + 0.02;
        let mut solver = Solver::new(&scheme.mesh(&[24; 3], &[1.0; 3]).finalize().unwrap()).unwrap();
        let (mut rho, mut phi) = (deposit(&mut solver, 2, &particles, 1.0), Field::new(solver.mesh()));
        let mut carried = deposit(&mut solver, 2, &particles, 1.0);
        for _ in 0..12 {
            let mut builder = scheme.mesh(&[24; 3], &[1.0; 3]);
            builder.add_level(2).and(builder.add_level(2)).unwrap();
            builder.refine_by_value(1, &rho, 1e5).and(builder.refine_by_particles(2, &axes(&particles), 20)).unwrap();
            let mesh = builder.finalize().unwrap();
            assert_eq!(mesh.level_count(), 3);
            solver.set_mesh(&mesh).unwrap();
            (carried, phi) =
                (transfer(&carried, Transfer::Conserve, &mesh), transfer(&phi, Transfer::Interpolate, &mesh));
            rho = deposit(&mut solver, 2, &particles, 1.0);
            solver.solve(&rho, &mut phi).unwrap();
            assert!(
                [&rho, &carried].iter().all(|field| (solver.integral(field).unwrap() / 4000.0 - 1.0).abs() < 1e-13)
            );
            particles += 0.05;
        }
    }
}
