//! Particles on a mesh that is distributed over ranks.
//!
//! A rank deposits and gathers on a local mesh round its cells, as one rank does on the whole mesh. A particle that is
//! more than a cell from those travels to its owner for the call.

use ndarray::{ArrayView1, ArrayView2, ArrayViewMut2, Axis};

use super::batch::COST;
use super::columns::check_finite;
use super::{Cloud, Frame, Lost, Positions, Wanted, Workspace, input_column};
use crate::error::Result;
use crate::field::{Field, LocalMesh, SharedPoints};
use crate::mesh::{Bounds, BoxTree, Mesh, Region};
use crate::problem::Problem;
use crate::runtime::{ByRank, Team, float_env, probe_memory};

/// The cells round a charge that its deposit may read or write, on the next coarser level.
const REACH: i64 = 4;

pub(crate) struct DistributedWorkspace {
    pub mesh: Mesh,
    local_mesh: LocalMesh,
    /// `None` if the local mesh is empty.
    pub local: Option<Workspace>,
    /// Where particles need not travel, in cells of level 0 and open at the high end, with a tree of those boxes.
    home: (Vec<Bounds>, BoxTree),
    /// On the local mesh.
    fields: Vec<Field<'static>>,
}

/// A position and a charge.
type Traveller = [f64; 4];

/// The particles that a rank works on when some have travelled: those that stay, and then the guests of each rank.
struct Party {
    all: Vec<Traveller>,
    /// The numbers of those that stay, and of those that have left for each rank.
    kept: Vec<usize>,
    away: ByRank<usize>,
    guests: Vec<(usize, usize)>,
}

impl DistributedWorkspace {
    /// Collective.
    pub(crate) fn new(team: &Team, mesh: &Mesh, problem: &Problem, guard: usize) -> Result<Self> {
        let count = mesh.level_count();
        let lattice = |level: usize| &mesh.levels()[level].lattice;
        let mut home = Vec::new();
        let mut wanted = vec![Region::default(); count];
        let mut charged = Region::default();
        for level in (0..count).rev() {
            let near = mesh.distribution_map(level).within(&mesh.valid_cells_of(level).widen(lattice(level), 1));
            let near = near.subtract(&mesh.covered_among(level, &near));
            let scale = lattice(level).ratios_to(lattice(0));
            let corner = |at: [i64; 3]| [0, 1, 2].map(|a| at[a] as f64 / scale[a] as f64);
            home.extend(near.boxes().iter().map(|cells| Bounds { lo: corner(cells.start), hi: corner(cells.end) }));
            if level + 1 < count {
                let beside = mesh.covered_among(level, &near.widen(lattice(level), REACH));
                wanted[level + 1] = wanted[level + 1].union(&beside.on(lattice(level), lattice(level + 1)));
                charged = charged.on(lattice(level + 1), lattice(level));
            }
            charged = charged.union(&if problem.is_one_way { near.union(&mesh.cells_of(level)) } else { near });
            wanted[level] = charged.widen(lattice(level), REACH * mesh.levels()[level].ratio + guard as i64);
        }
        let boxes = mesh.nested_cover(wanted, REACH, |_, cells| cells).iter().map(Region::boxes).collect();
        let local_mesh = LocalMesh::new(&team.ranks, mesh, boxes, SharedPoints::OwnerOnly)?;
        let local =
            (!local_mesh.mesh.patches().is_empty()).then(|| Workspace::new(&local_mesh.mesh, mesh, problem, guard));
        let tree = home.iter().copied().collect();
        Ok(Self { mesh: mesh.clone(), local: local.transpose()?, local_mesh, home: (home, tree), fields: Vec::new() })
    }

    /// Adds the density of every rank's particles to `rho`, and counts those of all ranks that are lost. Collective.
    pub(crate) fn deposit(&mut self, team: &Team, cloud: &Cloud, rho: &mut Field) -> Result<Lost> {
        cloud.weights.map_or(Ok(()), |weights| check_finite(&weights, "weight"))?;
        let charge = |particle| cloud.charge * cloud.weights.map_or(1.0, |weights| weights.get(particle));
        let party = self.travel(team, &cloud.positions, charge)?;
        let dim = self.mesh.dim();
        let mut lost = Lost::default();
        self.add_to(team, rho, |local, density| {
            lost = match party.as_ref().map(Party::columns) {
                None => local.deposit(team, cloud, density)?,
                Some(columns) => {
                    let weights = Some(input_column("weight", columns[3], columns[3].len())?);
                    let positions = Positions::new(dim, &columns[..dim])?;
                    local.deposit(team, &Cloud { order: cloud.order, positions, weights, charge: 1.0 }, density)?
                }
            };
            Ok(())
        })?;
        total(team, lost)
    }

    /// Lets `deposit` add to a density of zero on the local mesh, and adds those of all ranks to `rho`. Collective.
    pub(crate) fn add_to(
        &mut self,
        team: &Team,
        rho: &mut Field,
        deposit: impl FnOnce(&mut Workspace, &mut Field<'static>) -> Result<()>,
    ) -> Result<()> {
        self.make_fields(1);
        self.fields[0].clear()?;
        self.local.as_mut().map_or(Ok(()), |local| deposit(local, &mut self.fields[0]))?;
        self.local_mesh.push(&team.ranks, &self.fields[0], rho)
    }

    /// Writes the values of some fields, which are the same on every rank, at this rank's particles. Collective.
    pub(crate) fn gather(&mut self, team: &Team, order: usize, positions: &Positions, wanted: &Wanted) -> Result<Lost> {
        let party = self.travel(team, positions, |_| 0.0)?;
        let dim = self.mesh.dim();
        self.make_fields(wanted.components.len());
        for (component, near) in wanted.components.iter().zip(&mut self.fields) {
            component.field.check_finite(component.name)?;
            self.local_mesh.pull(&team.ranks, component.field, near)?;
        }
        let mut found = vec![[0.0; 3]; party.as_ref().map_or(0, |party| party.all.len())];
        let mut results = ArrayViewMut2::from(&mut found[..]);
        let mut near = Wanted::new(if party.is_some() { 1.0 } else { wanted.scale });
        for ((component, field), column) in wanted.components.iter().zip(&self.fields).zip(results.columns_mut()) {
            let output = if party.is_some() { column.into() } else { component.output.reborrow() };
            near.push(component.name, field, component.axis, output);
        }
        let lost = match (&mut self.local, party.as_ref().map(Party::columns)) {
            (Some(local), None) => local.gather(team, order, positions, &near)?,
            (Some(local), Some(columns)) => local.gather(team, order, &Positions::new(dim, &columns[..dim])?, &near)?,
            (None, _) => Lost::default(),
        };

        let Party { kept, away, guests, .. } = party.unwrap_or(Party::NONE);
        let mut rest = &found[kept.len()..];
        let answers =
            guests.into_iter().map(|(rank, count)| (rank, rest.split_off(..count).unwrap_or_default().to_vec()));
        let answers = team.ranks.deliver(answers.collect())?;
        for (&particle, values) in
            kept.iter().zip(&found).chain(away.values().flatten().zip(answers.values().flatten()))
        {
            for (component, value) in wanted.components.iter().zip(values) {
                component.output.set(particle, wanted.scale * value);
            }
        }
        total(team, lost)
    }

    fn make_fields(&mut self, count: usize) {
        self.fields.resize_with(count.max(self.fields.len()), || Field::new(&self.local_mesh.mesh));
    }

    /// Sends off the particles that are not at home. `None` if none has left or come. Collective.
    fn travel(&self, team: &Team, positions: &Positions, charge: impl Fn(usize) -> f64) -> Result<Option<Party>> {
        let frame = Frame::new(&self.mesh.levels()[0].lattice);
        let (boxes, tree) = &self.home;
        // Every particle may be a stray.
        probe_memory(100.0 * positions.count() as f64)?;
        let strays = team.map(positions.count(), COST * positions.count(), |particles| -> Result<_> {
            let mut strays = Vec::new();
            let mut last = Bounds::NOTHING;
            frame.for_each(team.simd(), positions, particles, |particle, at, _| {
                let holds = |bounds: &Bounds| (0..3).all(|a| (bounds.lo[a] <= at[a]) & (at[a] < bounds.hi[a]));
                if !holds(&last) {
                    let mut is_home = false;
                    tree.visit(&holds, &mut |found| {
                        last = boxes[found];
                        is_home = true;
                    });
                    strays.extend((!is_home).then(|| (self.mesh.rank_at(at), particle)));
                }
            })?;
            Ok(strays)
        });
        let mut away = ByRank::<usize>::new();
        let mut is_kept = Vec::new();
        for (rank, particle) in strays.into_iter().collect::<Result<Vec<_>>>()?.concat() {
            away.entry(rank).or_default().push(particle);
        }
        let traveller = |&particle: &usize| {
            let [x, y, z] = positions.at(particle);
            [x, y, z, charge(particle)]
        };
        let guests = team
            .ranks
            .deliver(away.iter().map(|(&rank, list)| (rank, list.iter().map(traveller).collect())).collect())?;
        if away.is_empty() && guests.is_empty() {
            return Ok(None);
        }
        probe_memory(80.0 * (positions.count() + guests.values().map(Vec::len).sum::<usize>()) as f64)?;
        is_kept.resize(positions.count(), true);
        away.values().flatten().for_each(|&particle| is_kept[particle] = false);
        let kept = Vec::from_iter((0..positions.count()).filter(|&particle| is_kept[particle]));
        let all = kept.iter().map(traveller).chain(guests.values().flatten().copied()).collect();
        Ok(Some(Party { all, kept, away, guests: guests.iter().map(|(&rank, list)| (rank, list.len())).collect() }))
    }
}

impl Party {
    const NONE: Self = Self { all: Vec::new(), kept: Vec::new(), away: ByRank::new(), guests: Vec::new() };

    fn columns(&self) -> [ArrayView1<'_, f64>; 4] {
        [0, 1, 2, 3].map(|at| ArrayView2::from(&self.all[..]).index_axis_move(Axis(1), at))
    }
}

fn total(team: &Team, lost: Lost) -> Result<Lost> {
    let mut counts = [lost.outside as f64, lost.in_conductors as f64];
    team.ranks.sum(&mut counts).map(|()| Lost { outside: counts[0] as usize, in_conductors: counts[1] as usize })
}

impl Mesh {
    /// For each position, the rank with the finest patch there, or `None` beyond a wall. `positions` has an array for
    /// each axis. Particles are deposited and gathered fastest on these ranks.
    pub fn find_owners(&self, positions: &[ArrayView1<f64>]) -> Result<Vec<Option<usize>>> {
        let _env = float_env::enter();
        let positions = Positions::new(self.dim(), positions)?;
        probe_memory(16.0 * positions.count() as f64)?;
        let mut owners = Vec::with_capacity(positions.count());
        let frame = Frame::new(&self.levels()[0].lattice);
        let visit = |_, at, is_inside: bool| owners.push(is_inside.then(|| self.rank_at(at)));
        frame.for_each(fearless_simd::Level::baseline(), &positions, 0..positions.count(), visit).map(|()| owners)
    }
}
