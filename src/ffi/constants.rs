//! The constants of the C API. Enumerations cross the boundary as `int`, since any value may arrive.

use std::ffi::c_int;

use crate::error::{Result, error};
use crate::{
    Centering, CutStencil, Density, ErrorKind, Fallback, InstructionSet, InterfaceKind, Method, Norm, Phase, Side,
    Stop, Surface, Transfer, WallKind,
};

/// The version of this header. A program works with every later library of the same major version.
pub const AMRP_VERSION_MAJOR: c_int = 1;
/// The minor version, which grows with each release that adds functions or constants.
pub const AMRP_VERSION_MINOR: c_int = 0;
/// The patch version, which grows with each release that only corrects faults.
pub const AMRP_VERSION_PATCH: c_int = 0;

/// Success.
pub const AMRP_OK: c_int = 0;
/// An argument is NULL, out of range, or belongs to another mesh.
pub const AMRP_ERROR_ARGUMENT: c_int = 1;
/// The call is out of order, or its handle is in use.
pub const AMRP_ERROR_STATE: c_int = 2;
/// Patches overlap, are misaligned or are badly nested.
pub const AMRP_ERROR_MESH: c_int = 3;
/// The features asked for do not work together.
pub const AMRP_ERROR_UNSUPPORTED: c_int = 4;
/// A source, a boundary value or a result is NaN or infinite.
pub const AMRP_ERROR_NOT_FINITE: c_int = 5;
/// The solve reached its cycle limit; phi holds the best iterate.
pub const AMRP_ERROR_NOT_CONVERGED: c_int = 6;
/// The monitor cancelled the solve; phi holds the latest iterate.
pub const AMRP_ERROR_CANCELLED: c_int = 7;
/// There is not enough memory.
pub const AMRP_ERROR_OUT_OF_MEMORY: c_int = 8;
/// A fault in the library. The handles that the call was changing can only be destroyed.
pub const AMRP_ERROR_INTERNAL: c_int = 9;
/// A file cannot be read or written, or is malformed.
pub const AMRP_ERROR_FILE: c_int = 10;
/// MPI failed. The other ranks may not know.
pub const AMRP_ERROR_COMMUNICATION: c_int = 11;

/// Values at the corners of cells.
pub const AMRP_NODE: c_int = 0;
/// Values at the centres of cells.
pub const AMRP_CELL: c_int = 1;

/// The end of an axis where the coordinate is least.
pub const AMRP_LOW: c_int = 0;
/// The end of an axis where the coordinate is greatest.
pub const AMRP_HIGH: c_int = 1;

/// A wall whose potential is given.
pub const AMRP_DIRICHLET: c_int = 0;
/// A wall whose outward derivative of the potential is given.
pub const AMRP_NEUMANN: c_int = 1;
/// An open wall: empty space extends from it to infinity. Its value must be 0.
pub const AMRP_OPEN: c_int = 2;
/// The ends of a periodic axis, for amrp_solve_box. A mesh has amrp_mesh_set_periodic instead.
pub const AMRP_PERIODIC: c_int = 3;

/// Transforms where they need no iteration, and multigrid everywhere else.
pub const AMRP_METHOD_AUTO: c_int = 0;
/// Multigrid.
pub const AMRP_METHOD_MULTIGRID: c_int = 1;
/// Transforms, on a uniform box.
pub const AMRP_METHOD_DIRECT: c_int = 2;

/// Quadratic extrapolation to a conductor's surface: potential and gradient are second order.
pub const AMRP_CUT_SHORTLEY_WELLER: c_int = 0;
/// Linear extrapolation to a conductor's surface: the gradient is first order there.
pub const AMRP_CUT_LINEAR: c_int = 1;

/// The interpolated interface for one refined level at a ratio of 2 with no open wall, and else the conservative one.
/// It is also conservative if the domain is very thin along an axis with no Dirichlet wall.
/// On a tree, the interpolated one until the solver's first deposit, and the conservative one from then on.
pub const AMRP_INTERFACE_AUTO: c_int = 0;
/// Flux balances on the edges of levels, which neither lose nor make charge.
pub const AMRP_INTERFACE_CONSERVATIVE: c_int = 1;
/// The interface of McCorquodale et al., and on a tree that of Min et al. It keeps Gauss's law only as far as the
/// coarse level resolves the field.
pub const AMRP_INTERFACE_INTERPOLATED: c_int = 2;

/// rho holds the density at the centre of each cell.
pub const AMRP_POINT_VALUES: c_int = 0;
/// rho holds the charge of each cell over its volume.
pub const AMRP_CELL_AVERAGES: c_int = 1;

/// The vector instructions that the environment variable AMRP_SIMD names, else the widest that the processor has.
pub const AMRP_SIMD_AUTO: c_int = 0;
/// The vector instructions that every processor of the architecture has.
pub const AMRP_SIMD_PORTABLE: c_int = 1;
/// AVX2 with fused multiply-add.
pub const AMRP_SIMD_AVX2: c_int = 2;
/// AVX-512, as of Ice Lake and Zen 4.
pub const AMRP_SIMD_AVX512: c_int = 3;

/// The largest magnitude.
pub const AMRP_NORM_MAX: c_int = 0;
/// The sum of magnitudes, each times the volume of a cell of its level.
pub const AMRP_NORM_L1: c_int = 1;
/// The root of the sum of squares, each times the volume of a cell of its level.
pub const AMRP_NORM_L2: c_int = 2;

/// There has been no solve.
pub const AMRP_STOP_NONE: c_int = 0;
/// The residual met the tolerance.
pub const AMRP_STOP_TOLERANCE: c_int = 1;
/// The residual is above the tolerance, but as small as doubles allow. This is success.
pub const AMRP_STOP_ROUND_OFF: c_int = 2;
/// The cycle limit was reached.
pub const AMRP_STOP_CYCLE_LIMIT: c_int = 3;
/// The monitor cancelled the solve.
pub const AMRP_STOP_CANCELLED: c_int = 4;
/// The solve was direct: it took no cycles, and measured no residual. This is success.
pub const AMRP_STOP_DIRECT: c_int = 5;

/// The multigrid cycles have never been too slow.
pub const AMRP_FALLBACK_NONE: c_int = 0;
/// The acceleration combines more iterates, which takes up to 128 bytes a point.
pub const AMRP_FALLBACK_ACCELERATION: c_int = 1;
/// Gaussian elimination has replaced the V-cycle.
pub const AMRP_FALLBACK_ELIMINATION: c_int = 2;

/// The time of the set-up that was done since the solve before, if any was.
pub const AMRP_TIME_SETUP: c_int = 0;
/// The time of the solve, without set-up.
pub const AMRP_TIME_SOLVE: c_int = 1;
/// The part of the solve spent in multigrid cycles.
pub const AMRP_TIME_CYCLES: c_int = 2;

/// Work that no other phase counts.
pub const AMRP_PHASE_OTHER: c_int = 0;
/// Smoothing, with the prolongation that is done in the same pass.
pub const AMRP_PHASE_SMOOTH: c_int = 1;
/// Adding a correction to the potential, and forming its residual.
pub const AMRP_PHASE_RESIDUAL: c_int = 2;
/// Restricting a residual to the next coarser grid.
pub const AMRP_PHASE_RESTRICT: c_int = 3;
/// Filling coarse-fine interfaces and ghost cells.
pub const AMRP_PHASE_INTERFACE: c_int = 4;
/// Solving on the coarsest grid of a V-cycle.
pub const AMRP_PHASE_BOTTOM_SOLVE: c_int = 5;
/// All communication between ranks, with the wait for it.
pub const AMRP_PHASE_EXCHANGE: c_int = 6;
/// Anderson acceleration.
pub const AMRP_PHASE_ACCELERATE: c_int = 7;
/// Copying from and to the host's arrays.
pub const AMRP_PHASE_COPY: c_int = 8;
/// Direct solves.
pub const AMRP_PHASE_TRANSFORM: c_int = 9;
/// Gradients, fields and fluxes.
pub const AMRP_PHASE_GRADIENT: c_int = 10;
/// Deposits and gathers.
pub const AMRP_PHASE_PARTICLES: c_int = 11;
/// Set-up: finding where conductors cut the grids.
pub const AMRP_PHASE_SETUP_CUTS: c_int = 12;
/// Set-up: sampling and coarsening the permittivity.
pub const AMRP_PHASE_SETUP_COEFFICIENTS: c_int = 13;
/// Set-up: working out and packing the stencils.
pub const AMRP_PHASE_SETUP_STENCILS: c_int = 14;
/// Set-up: planning coarse-fine interfaces and ghost cells.
pub const AMRP_PHASE_SETUP_INTERFACES: c_int = 15;
/// Set-up: planning restriction and prolongation.
pub const AMRP_PHASE_SETUP_TRANSFERS: c_int = 16;
/// Set-up: all the rest.
pub const AMRP_PHASE_SETUP_OTHER: c_int = 17;

/// Triangles that enclose a solid.
pub const AMRP_CLOSED: c_int = 0;
/// Triangles that are a sheet of no thickness.
pub const AMRP_SHEET: c_int = 1;

/// Carry a field to another mesh by multilinear interpolation from the finest level there.
pub const AMRP_INTERPOLATE: c_int = 0;
/// Carry a density to another mesh with its charge.
pub const AMRP_CONSERVE: c_int = 1;

/// A particle's step met no surface.
pub const AMRP_HIT_NOTHING: c_int = -1;
/// A particle's step met a removed leaf of a tree.
pub const AMRP_HIT_CUTOUT: c_int = -2;
/// A particle's step met the low wall of axis 0. For any wall, the code is `AMRP_HIT_WALL - (2 * axis + side)`.
pub const AMRP_HIT_WALL: c_int = -3;

/// Stands for the owner of a particle that is beyond a wall.
pub const AMRP_NO_RANK: c_int = -1;

/// The permittivity of the vacuum in farads per metre (CODATA 2022).
pub const AMRP_EPSILON_0: f64 = 8.8541878188e-12;

const _: () = assert!(AMRP_EPSILON_0 == crate::EPSILON_0);

/// The codes of one enumeration, with their names and meanings.
pub(super) struct Codes<T: 'static>(&'static [(c_int, &'static str, T)]);

impl<T: Copy + PartialEq> Codes<T> {
    /// The meaning of a code, which the argument `name` holds.
    pub(super) fn decode(&self, name: &str, code: c_int) -> Result<T> {
        self.0.iter().find(|entry| entry.0 == code).map(|entry| entry.2).ok_or_else(|| {
            let names: Vec<&str> = self.0.iter().map(|entry| entry.1).collect();
            error!(Argument, "{name} is {code}; it must be {}", names.join(" or "))
        })
    }

    pub(super) fn encode(&self, meaning: T) -> c_int {
        self.0.iter().find(|entry| entry.2 == meaning).expect("every meaning has a code").0
    }
}

macro_rules! codes {
    ($($code:ident => $meaning:expr),+ $(,)?) => {
        Codes(&[$(($code, stringify!($code), $meaning)),+])
    };
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Timer {
    Setup,
    Solve,
    Cycles,
}

pub(super) static ERRORS: Codes<ErrorKind> = codes![
    AMRP_ERROR_ARGUMENT => ErrorKind::Argument,
    AMRP_ERROR_STATE => ErrorKind::State,
    AMRP_ERROR_MESH => ErrorKind::Mesh,
    AMRP_ERROR_UNSUPPORTED => ErrorKind::Unsupported,
    AMRP_ERROR_NOT_FINITE => ErrorKind::NotFinite,
    AMRP_ERROR_NOT_CONVERGED => ErrorKind::NotConverged,
    AMRP_ERROR_CANCELLED => ErrorKind::Cancelled,
    AMRP_ERROR_OUT_OF_MEMORY => ErrorKind::OutOfMemory,
    AMRP_ERROR_FILE => ErrorKind::File,
    AMRP_ERROR_INTERNAL => ErrorKind::Internal,
    AMRP_ERROR_COMMUNICATION => ErrorKind::Communication,
];
pub(super) static CENTERINGS: Codes<Centering> = codes![AMRP_NODE => Centering::Node, AMRP_CELL => Centering::Cell];
pub(super) static SIDES: Codes<Side> = codes![AMRP_LOW => Side::Low, AMRP_HIGH => Side::High];
pub(super) static WALL_KINDS: Codes<WallKind> =
    codes![AMRP_DIRICHLET => WallKind::Dirichlet, AMRP_NEUMANN => WallKind::Neumann, AMRP_OPEN => WallKind::Open];
pub(super) static METHODS: Codes<Method> = codes![
    AMRP_METHOD_AUTO => Method::Auto,
    AMRP_METHOD_MULTIGRID => Method::Multigrid,
    AMRP_METHOD_DIRECT => Method::Direct,
];
pub(super) static CUT_STENCILS: Codes<CutStencil> =
    codes![AMRP_CUT_SHORTLEY_WELLER => CutStencil::ShortleyWeller, AMRP_CUT_LINEAR => CutStencil::Linear];
pub(super) static INTERFACES: Codes<InterfaceKind> = codes![
    AMRP_INTERFACE_AUTO => InterfaceKind::Auto,
    AMRP_INTERFACE_CONSERVATIVE => InterfaceKind::Conservative,
    AMRP_INTERFACE_INTERPOLATED => InterfaceKind::Interpolated,
];
pub(super) static DENSITIES: Codes<Density> =
    codes![AMRP_POINT_VALUES => Density::PointValues, AMRP_CELL_AVERAGES => Density::CellAverages];
pub(super) static INSTRUCTION_SETS: Codes<Option<InstructionSet>> = codes![
    AMRP_SIMD_AUTO => None,
    AMRP_SIMD_PORTABLE => Some(InstructionSet::Portable),
    AMRP_SIMD_AVX2 => Some(InstructionSet::Avx2),
    AMRP_SIMD_AVX512 => Some(InstructionSet::Avx512),
];
pub(super) static NORMS: Codes<Norm> =
    codes![AMRP_NORM_MAX => Norm::Max, AMRP_NORM_L1 => Norm::L1, AMRP_NORM_L2 => Norm::L2];
pub(super) static FALLBACKS: Codes<Fallback> = codes![
    AMRP_FALLBACK_NONE => Fallback::None,
    AMRP_FALLBACK_ACCELERATION => Fallback::Acceleration,
    AMRP_FALLBACK_ELIMINATION => Fallback::Elimination,
];
pub(super) static STOPS: Codes<Option<Stop>> = codes![
    AMRP_STOP_NONE => None,
    AMRP_STOP_TOLERANCE => Some(Stop::Tolerance),
    AMRP_STOP_ROUND_OFF => Some(Stop::RoundOff),
    AMRP_STOP_CYCLE_LIMIT => Some(Stop::CycleLimit),
    AMRP_STOP_CANCELLED => Some(Stop::Cancelled),
    AMRP_STOP_DIRECT => Some(Stop::Direct),
];
pub(super) static TRANSFERS: Codes<Transfer> =
    codes![AMRP_INTERPOLATE => Transfer::Interpolate, AMRP_CONSERVE => Transfer::Conserve];
pub(super) static SURFACES: Codes<Surface> = codes![AMRP_CLOSED => Surface::Closed, AMRP_SHEET => Surface::Sheet];
pub(super) static TIMERS: Codes<Timer> =
    codes![AMRP_TIME_SETUP => Timer::Setup, AMRP_TIME_SOLVE => Timer::Solve, AMRP_TIME_CYCLES => Timer::Cycles];
pub(super) static PHASES: Codes<Phase> = codes![
    AMRP_PHASE_OTHER => Phase::Other,
    AMRP_PHASE_SMOOTH => Phase::Smooth,
    AMRP_PHASE_RESIDUAL => Phase::Residual,
    AMRP_PHASE_RESTRICT => Phase::Restrict,
    AMRP_PHASE_INTERFACE => Phase::Interface,
    AMRP_PHASE_BOTTOM_SOLVE => Phase::BottomSolve,
    AMRP_PHASE_EXCHANGE => Phase::Exchange,
    AMRP_PHASE_ACCELERATE => Phase::Accelerate,
    AMRP_PHASE_COPY => Phase::Copy,
    AMRP_PHASE_TRANSFORM => Phase::Transform,
    AMRP_PHASE_GRADIENT => Phase::Gradient,
    AMRP_PHASE_PARTICLES => Phase::Particles,
    AMRP_PHASE_SETUP_CUTS => Phase::SetupCuts,
    AMRP_PHASE_SETUP_COEFFICIENTS => Phase::SetupCoefficients,
    AMRP_PHASE_SETUP_STENCILS => Phase::SetupStencils,
    AMRP_PHASE_SETUP_INTERFACES => Phase::SetupInterfaces,
    AMRP_PHASE_SETUP_TRANSFERS => Phase::SetupTransfers,
    AMRP_PHASE_SETUP_OTHER => Phase::SetupOther,
];
