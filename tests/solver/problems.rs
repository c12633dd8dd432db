//! Problems with known solutions, and the errors of ours.

use std::sync::Arc;

use amrpoisson::{Centering, Error, ErrorKind, Field, Mesh, MeshBuilder, Method, Report, Side, Solver, WallKind};
use ndarray::Dimension;

pub const SIDES: [Side; 2] = [Side::Low, Side::High];

/// A mesh on the unit box.
pub fn unit_box(cells: &[usize]) -> MeshBuilder {
    stretched_box(cells, &vec![1.0; cells.len()])
}

pub fn stretched_box(cells: &[usize], lengths: &[f64]) -> MeshBuilder {
    NODES.mesh(cells, lengths)
}

/// A centering and an order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scheme(pub Centering, pub usize);

pub const NODES: Scheme = Scheme(Centering::Node, 2);
pub const CELLS: [Scheme; 3] = [Scheme(Centering::Cell, 2), Scheme(Centering::Cell, 4), Scheme(Centering::Cell, 6)];
pub const SCHEMES: [Scheme; 4] = [NODES, CELLS[0], CELLS[1], CELLS[2]];

impl Scheme {
    /// A mesh with a corner at the origin.
    pub fn mesh(self, cells: &[usize], lengths: &[f64]) -> MeshBuilder {
        MeshBuilder::new(self.0, &vec![0.0; cells.len()], &lengths[..cells.len()], cells).unwrap()
    }

    /// A solver by multigrid.
    pub fn solver(self, mesh: &Mesh) -> Solver {
        let mut solver = Solver::new(mesh).unwrap();
        solver.set_method(Method::Multigrid).unwrap();
        solver.set_order(self.1).unwrap();
        solver
    }

    /// The most cycles that a smooth problem may take to 1e-10.
    pub fn cycles(self) -> usize {
        if self == NODES { 12 } else { [10, 14, 22][self.1 / 2 - 1] }
    }

    /// The same on stretched cells or for a rough source. The cycle's seven points follow order 4 less well there.
    pub fn cycles_if_stretched(self) -> usize {
        [12, 25, 22][self.1 / 2 - 1]
    }
}

/// Adds a level over a physical box.
pub fn refine(builder: &mut MeshBuilder, level: usize, ratio: usize, lo: &[f64], hi: &[f64]) {
    builder.add_level(ratio).unwrap();
    builder.refine_region(level, &lo[..builder.dim()], &hi[..builder.dim()]).unwrap();
}

pub fn filled(mesh: &Mesh, function: impl FnMut(&[f64]) -> f64) -> Field<'static> {
    let mut field = Field::new(mesh);
    field.fill(function).unwrap();
    field
}

/// A seeded stream of numbers from -1 to 1.
pub fn noise(mut seed: u64) -> impl FnMut(&[f64]) -> f64 {
    move |_| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (seed >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    }
}

/// An off-centre Gaussian in the unit box.
pub fn bunch(x: &[f64]) -> f64 {
    (-x.iter().zip([0.52, 0.47, 0.51]).map(|(x, centre)| (x - centre).powi(2)).sum::<f64>() / 0.02).exp()
}

/// Every point of a field: its position and its value.
pub fn points(field: &Field) -> Vec<(Vec<f64>, f64)> {
    if let Ok(positions) = field.mesh().node_positions() {
        return positions.rows().into_iter().map(|position| position.to_vec()).zip(values(field)).collect();
    }
    let mut all = Vec::new();
    for (number, patch) in field.mesh().patches().iter().enumerate() {
        for (index, &value) in field.patch(number).unwrap().indexed_iter() {
            let position = index.slice().iter().enumerate().map(|(a, &at)| {
                patch.origin()[a]
                    + (at as f64 - if field.face_axis() == Some(a) { 0.5 } else { 0.0 }) * patch.spacing()[a]
            });
            all.push((position.collect(), value));
        }
    }
    all
}

pub fn values(field: &Field) -> Vec<f64> {
    (0..field.mesh().patches().len()).flat_map(|patch| field.patch(patch).unwrap().to_owned()).collect()
}

/// The value on the finest patch that has a point at this position.
pub fn value_at(field: &Field, position: &[f64]) -> f64 {
    let is_there = |x: &[f64]| x.iter().zip(position).all(|(a, b)| (a - b).abs() < 1e-9);
    points(field).into_iter().rfind(|(x, _)| is_there(x)).expect("a point at the position").1
}

/// The largest magnitude, or NaN if there is one.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0)
}

pub fn difference(a: &Field, b: &Field) -> f64 {
    largest(values(a).into_iter().zip(values(b)).map(|(a, b)| a - b))
}

pub fn set_all_walls(solver: &mut Solver, kind: WallKind) {
    for axis in 0..solver.mesh().dim() {
        SIDES.into_iter().for_each(|side| solver.set_wall(axis, side, kind, 0.0).unwrap());
    }
}

/// Solves from zero.
pub fn solve(solver: &mut Solver, rho: impl FnMut(&[f64]) -> f64) -> (Field<'static>, Report) {
    let (rho, mut phi) = (filled(solver.mesh(), rho), Field::new(solver.mesh()));
    let report = solver.solve(&rho, &mut phi).unwrap().clone();
    (phi, report)
}

/// The cycles that took the residual to the default tolerance. The error of the potential may need more.
pub fn cycles_of_residual(report: &Report) -> usize {
    report.residual_history.iter().position(|&norm| norm <= 1e-10 * report.reference_residual).unwrap_or(report.cycles)
}

/// `scale` times the gradient, one field an axis.
pub fn gradient(solver: &mut Solver, phi: &Field, scale: f64) -> Vec<Field<'static>> {
    let mut fields: Vec<Field> = (0..phi.mesh().dim()).map(|_| Field::new(phi.mesh())).collect();
    let mut each = fields.iter_mut();
    solver.gradient(phi, scale, [each.next(), each.next(), each.next()]).unwrap();
    fields
}

/// Checks that a call was refused with this kind of error, and a message with all these words.
#[track_caller]
pub fn assert_refused<T>(result: Result<T, Error>, kind: ErrorKind, words: &[&str]) {
    let error = result.err().expect("a refusal");
    assert_eq!(error.kind(), kind, "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "{error}");
}

/// A potential's value, gradient and Laplacian at a point.
pub type Jet = (f64, [f64; 3], f64);

type JetFunction = dyn Fn(&[f64]) -> Jet + Send + Sync;

/// A potential in closed form.
#[derive(Clone)]
pub struct Exact(Arc<JetFunction>);

impl Exact {
    pub fn new(function: impl Fn(&[f64]) -> Jet + Send + Sync + 'static) -> Self {
        Self(Arc::new(function))
    }

    /// A product of sines with unequal wavenumbers and phases, which has no symmetry.
    pub fn waves(wavenumbers: [f64; 3]) -> Self {
        Self::new(move |x| {
            let angle = |axis: usize| wavenumbers[axis] * x[axis] + [0.3, 1.0, 0.7][axis];
            let others =
                |but: usize| (0..x.len()).filter(|&axis| axis != but).map(|axis| angle(axis).sin()).product::<f64>();
            let slope =
                |axis: usize| if axis < x.len() { wavenumbers[axis] * angle(axis).cos() * others(axis) } else { 0.0 };
            (others(3), [0, 1, 2].map(slope), -others(3) * wavenumbers[..x.len()].iter().map(|k| k * k).sum::<f64>())
        })
    }

    pub fn potential(&self) -> impl Fn(&[f64]) -> f64 + Send + Sync + use<> {
        let exact = self.clone();
        move |x| exact.0(x).0
    }

    pub fn slope(&self, x: &[f64], axis: usize) -> f64 {
        self.0(x).1[axis]
    }

    pub fn rho(&self) -> impl Fn(&[f64]) -> f64 {
        move |x| -self.0(x).2
    }

    /// Gives a wall this potential's data.
    pub fn set_wall(&self, solver: &mut Solver, axis: usize, side: Side, kind: WallKind) {
        let (exact, sign) = (self.clone(), if side == Side::Low { -1.0 } else { 1.0 });
        let value = move |x: &[f64]| if kind == WallKind::Dirichlet { exact.0(x).0 } else { sign * exact.0(x).1[axis] };
        solver.set_wall_function(axis, side, kind, value).unwrap();
    }

    /// The largest errors of the potential and of the gradient, over every point of every patch that `counts`. With
    /// `floating`, the potential's level is left out.
    pub fn errors(
        &self,
        solver: &mut Solver,
        phi: &Field,
        floating: bool,
        counts: impl Fn(&[f64]) -> bool,
    ) -> [f64; 2] {
        let errors = |field: &Field, exact: &dyn Fn(Jet) -> f64| -> Vec<f64> {
            points(field).into_iter().filter(|(x, _)| counts(x)).map(|(x, value)| value - exact(self.0(&x))).collect()
        };
        let potential = errors(phi, &|jet| jet.0);
        let level = if floating { potential.iter().sum::<f64>() / potential.len() as f64 } else { 0.0 };
        let components = gradient(solver, phi, 1.0);
        let slopes = components.iter().enumerate().flat_map(|(axis, field)| errors(field, &|jet| jet.1[axis]));
        [largest(potential.iter().map(|error| error - level)), largest(slopes)]
    }
}
