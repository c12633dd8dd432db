//! Fields on the host's memory.

use amrpoisson::{ErrorKind, Field};
use ndarray::{Array2, Array3, s};

use crate::problems::*;

#[test]
fn interleaved_components_of_one_array_are_separate_fields() {
    let mesh = unit_box(&[40, 30]).finalize().unwrap();
    let mut solver = NODES.solver(&mesh);
    let packed = solve(&mut solver, bunch).0;

    let mut state = Array3::zeros((41, 31, 2));
    let (mut rho, mut phi) = (Field::new(&mesh), Field::new(&mesh));
    let (first, second) = state.multi_slice_mut((s![.., .., 0], s![.., .., 1]));
    rho.register(0, first).unwrap();
    phi.register(0, second).unwrap();
    rho.fill(bunch).unwrap();
    solver.solve(&rho, &mut phi).unwrap();
    assert_eq!(state.slice(s![.., .., 1]).into_dyn(), packed.patch(0).unwrap());
    assert_eq!(state.slice(s![.., .., 0]).into_dyn(), filled(&mesh, bunch).patch(0).unwrap());
}

#[test]
fn arrays_that_do_not_fit_are_refused() {
    let mesh = unit_box(&[4, 3]).finalize().unwrap();
    let (mut solver, mut field) = (NODES.solver(&mesh), Field::new(&mesh));
    let (mut small, fitting) = (Array2::zeros((4, 3)), Array2::zeros((5, 4)));
    assert_refused(field.register(0, small.view_mut()), ErrorKind::Argument, &["[4, 3]", "[5, 4]"]);
    assert_refused(field.register_read_only(1, fitting.view()), ErrorKind::Argument, &["patch is 1"]);
    field.register_read_only(0, fitting.view()).unwrap();
    assert_refused(solver.solve(&Field::new(&mesh), &mut field), ErrorKind::Argument, &["phi", "read-only"]);
    assert_refused(
        solver.solve(&field, &mut Field::new(&unit_box(&[4, 3]).finalize().unwrap())),
        ErrorKind::Argument,
        &["another mesh"],
    );
    assert!(solver.solve(&field, &mut Field::new(&mesh)).is_ok());
}

/// Two patches side by side on a periodic ring of 8 cells.
fn ring() -> amrpoisson::Mesh {
    let mut builder = unit_box(&[8]);
    builder.set_periodic(0).unwrap();
    builder.add_patch(0, &[3], &[7]).unwrap();
    builder.add_patch(0, &[0], &[2]).unwrap();
    builder.finalize().unwrap()
}

#[test]
fn the_copies_of_a_shared_node_can_be_summed() {
    let mut count = 0.0;
    let mut field = filled(&ring(), |_| {
        count += 1.0;
        count
    });
    field.sum_shared().unwrap();
    assert_eq!(values(&field), [11.0, 2.0, 3.0, 4.0, 5.0, 13.0, 13.0, 8.0, 9.0, 11.0]);
}

#[test]
fn where_copies_differ_the_patch_of_the_lowest_number_counts() {
    let mesh = ring();
    let mut rho = Field::new(&mesh);
    rho.patch_mut(0).unwrap().fill(1.0);
    rho.patch_mut(1).unwrap().fill(100.0);
    let charge = NODES.solver(&mesh).solve(&rho, &mut Field::new(&mesh)).unwrap().removed_charge;
    assert!((charge - 206.0 / 8.0).abs() < 1e-9);
}
