//! The multigrid levels of some equations, made one after another from their prolongations.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::{ColourClass, Prolongation, RowScaling, Sparse, SparseLevel, SparseOperator};
use crate::error::Result;
use crate::runtime::Team;

const DIRICHLET: usize = super::DIRICHLET as usize;
const NOWHERE: u32 = u32::MAX;

pub(crate) struct HierarchyBuilder<'a> {
    team: &'a Team,
    whole: &'a SparseOperator,
    /// The rows that differ from those by now, and for each node the number of its row among them.
    changed: SparseOperator,
    numbers: Vec<u32>,
    is_product: bool,
    /// Scratch, for each node.
    places: Vec<u32>,
    pub sparse_levels: Vec<SparseLevel>,
}

impl<'a> HierarchyBuilder<'a> {
    /// `is_product` says whether the finest level is to be smoothed as a Galerkin product is.
    pub(crate) fn new(team: &'a Team, whole: &'a SparseOperator, is_product: bool) -> Self {
        let [numbers, places] = [(); 2].map(|()| vec![NOWHERE; whole.rows.len()]);
        Self {
            team,
            whole,
            changed: (Sparse::new(), Vec::new()).into(),
            numbers,
            is_product,
            places,
            sparse_levels: Vec::new(),
        }
    }

    /// The present rows of some nodes, with their places among them for columns, and `DIRICHLET` for all others.
    pub(crate) fn rows_among(&mut self, members: &[u32]) -> Result<Sparse<f64>> {
        mark(&mut self.places, members);
        let level = LevelRows {
            prolongation: &Prolongation::new(),
            whole: self.whole,
            changed: &self.changed,
            numbers: &self.numbers,
        };
        let rows = Sparse::build(Some(self.team), members.len(), |at, rows| {
            let entries = level.row_of(members[at] as usize).0;
            entries.for_each(|(node, weight)| rows.push(self.places.get(node).copied().unwrap_or(NOWHERE), weight));
            Ok(())
        });
        unmark(&mut self.places, members);
        rows.map(|rows| rows.0)
    }

    /// Makes the level of a prolongation, and returns the nodes of the next coarser one. Their next rows are among
    /// those of some nodes that have been `rediscretised`, or else Galerkin's product.
    pub(crate) fn step(
        &mut self,
        prolongation: &Prolongation,
        rediscretised: Option<(&[u32], SparseOperator)>,
    ) -> Result<&[u32]> {
        let team = self.team;
        let places = &mut self.places;
        let members = &prolongation.members;
        let level = LevelRows { prolongation, whole: self.whole, changed: &self.changed, numbers: &self.numbers };
        let is_old =
            |&at: &usize| prolongation.parents.row(at).next().is_some_and(|parent| parent.0 == members[at] as usize);
        let parents: Vec<u32> = (0..members.len()).filter(is_old).map(|at| members[at]).collect();
        mark(places, &parents);
        let children =
            prolongation.parents.transpose(parents.len(), |node| places.get(node).map(|&place| place as usize));
        unmark(places, &parents);

        let is_product = rediscretised.is_none();
        let (listed, next) = match rediscretised {
            Some(rediscretised) => rediscretised,
            None => (&parents[..], level.product(team, places, &parents, &children)?),
        };
        mark(places, listed);
        let diagonals: Vec<f64> =
            parents.iter().map(|&node| next.rows[places[node as usize] as usize].diagonal).collect();
        unmark(places, listed);
        self.sparse_levels.push(level.sparse_level(team, places, &parents, &children, &diagonals, self.is_product)?);

        unmark(&mut self.numbers, members);
        mark(&mut self.numbers, listed);
        self.changed = next;
        self.is_product = is_product;
        Ok(&self.sparse_levels[self.sparse_levels.len() - 1].parents)
    }
}

fn mark(places: &mut [u32], nodes: &[u32]) {
    nodes.iter().zip(0..).for_each(|(&node, place)| places[node as usize] = place);
}

fn unmark(places: &mut [u32], nodes: &[u32]) {
    nodes.iter().for_each(|&node| places[node as usize] = NOWHERE);
}

struct LevelRows<'a> {
    prolongation: &'a Prolongation,
    whole: &'a SparseOperator,
    changed: &'a SparseOperator,
    numbers: &'a [u32],
}

impl LevelRows<'_> {
    #[inline(always)]
    fn row(&self, member: usize) -> (impl Iterator<Item = (usize, f64)> + Clone, RowScaling) {
        self.row_of(self.prolongation.members[member] as usize)
    }

    #[inline(always)]
    fn row_of(&self, node: usize) -> (impl Iterator<Item = (usize, f64)> + Clone, RowScaling) {
        let (rows, at) = if self.numbers[node] == NOWHERE {
            (self.whole, node)
        } else {
            (self.changed, self.numbers[node] as usize)
        };
        (rows.matrix.row(at), rows.rows[at])
    }

    #[inline]
    fn is_unknown(&self, node: usize) -> bool {
        self.whole.rows.get(node).is_some_and(|row| row.diagonal > 0.0)
    }

    /// Galerkin's rows for the `parents`, whose `children` are members. `places` is scratch.
    fn product(
        &self,
        team: &Team,
        places: &mut [u32],
        parents: &[u32],
        children: &Sparse<f64>,
    ) -> Result<SparseOperator> {
        thread_local!(static SUMS: RefCell<FxHashMap<usize, f64>> = RefCell::default());
        mark(places, &self.prolongation.members);
        let rows = Sparse::build(Some(team), parents.len(), |at, rows| {
            SUMS.with_borrow_mut(|sums| {
                let mut add = |node: usize, value: f64| match places.get(node).filter(|_| self.is_unknown(node)) {
                    None => *sums.entry(DIRICHLET).or_default() += value,
                    Some(&NOWHERE) => *sums.entry(node).or_default() += value,
                    Some(&member) => {
                        let parents = self.prolongation.parents.row(member as usize);
                        parents.for_each(|(parent, weight)| *sums.entry(parent).or_default() += weight * value);
                    }
                };
                let mut volume = 0.0;
                let mut scale = 0.0;
                for (member, weight) in children.row(at) {
                    let (entries, row) = self.row(member);
                    let factor = weight * row.volume * row.diagonal;
                    entries.for_each(|(node, weight)| add(node, factor * weight));
                    add(self.prolongation.members[member] as usize, -factor * row.weight_sum);
                    volume += weight * row.volume;
                    scale += factor;
                }
                let mut entries: Vec<_> = sums.drain().filter(|entry| entry.0 != parents[at] as usize).collect();
                entries.sort_unstable_by_key(|entry| entry.0);
                entries.into_iter().for_each(|(node, sum)| rows.push(node as u32, sum / volume));
                Ok(RowScaling::divide(rows.open_weights(), scale / volume, volume))
            })
        });
        unmark(places, &self.prolongation.members);
        rows.map(SparseOperator::from)
    }

    /// The `parents` are the nodes of the next coarser level, where they have these `diagonals`.
    fn sparse_level(
        &self,
        team: &Team,
        places: &mut [u32],
        parents: &[u32],
        children: &Sparse<f64>,
        diagonals: &[f64],
        is_product: bool,
    ) -> Result<SparseLevel> {
        let prolongation = self.prolongation;
        let count = self.prolongation.members.len();
        let colour = |member: usize| prolongation.colours[member];
        mark(places, &prolongation.members);
        let of_members = |members: std::ops::Range<usize>| {
            let mut classes = Vec::new();
            let mut others = Vec::new();
            for member in members {
                let mut reads_class = false;
                for (node, _) in self.row(member).0.filter(|&(node, _)| node != DIRICHLET) {
                    match places[node] {
                        NOWHERE => others.extend(self.is_unknown(node).then_some(node as u32)),
                        other => reads_class |= colour(other as usize) == colour(member),
                    }
                }
                classes.push(2 * colour(member) + u8::from(reads_class));
            }
            (classes, others)
        };
        let (classes, others): (Vec<_>, Vec<_>) = team.map(count, 4 * count, of_members).into_iter().unzip();
        let mut by_class = vec![Vec::new(); 256];
        let mut order = Vec::with_capacity(count);
        let mut ranges = Vec::new();
        classes.into_iter().flatten().enumerate().for_each(|(member, class)| by_class[usize::from(class)].push(member));
        // Rows of one length follow each other for a while, so that the processor foresees where each ends.
        let sorted = team.each(by_class.len(), |class| {
            let mut members = by_class[class].clone();
            members.chunks_mut(64).for_each(|few| few.sort_by_cached_key(|&member| self.row(member).0.size_hint().0));
            members
        });
        for (class, members) in sorted.into_iter().enumerate().rev().filter(|(_, members)| !members.is_empty()) {
            ranges.push(ColourClass { places: order.len()..order.len() + members.len(), is_coupled: class & 1 == 1 });
            order.extend(members);
        }
        let mut nodes: Vec<u32> = order.iter().map(|&member| prolongation.members[member]).collect();
        mark(places, &nodes);
        for node in others.into_iter().flatten() {
            if places[node as usize] == NOWHERE {
                places[node as usize] = nodes.len() as u32;
                nodes.push(node);
            }
        }

        let (matrix, has_neighbours) = Sparse::build(Some(team), count, |place, rows| {
            let (entries, row) = self.row(order[place]);
            let stored = entries.filter(|&(node, _)| node != DIRICHLET && places[node] != NOWHERE);
            stored.for_each(|(node, weight)| rows.push(places[node], weight as f32));
            Ok(row.weight_sum > 0.0)
        })?;
        let (interpolation, _) = Sparse::build(Some(team), nodes.len(), |place, rows| {
            match order.get(place) {
                Some(&member) => prolongation
                    .parents
                    .row(member)
                    .filter(|parent| parent.0 != DIRICHLET)
                    .for_each(|(parent, weight)| rows.push(parent as u32, weight as f32)),
                None => rows.push(nodes[place], 1.0),
            }
            Ok(())
        })?;
        let of_members = |members: std::ops::Range<usize>| {
            let of_member = |member| (self.row(member).1, places[prolongation.members[member] as usize]);
            Vec::from_iter(members.map(of_member).map(|(row, place)| (row.volume, row.diagonal, place)))
        };
        let sources = team.map(count, 4 * count, of_members).concat();
        let (restriction, _) = Sparse::build(Some(team), parents.len(), |at, rows| {
            let volume: f64 = children.row(at).map(|(member, weight)| weight * sources[member].0).sum();
            let factor = 1.0 / (volume * diagonals[at]);
            for ((volume, diagonal, place), weight) in
                children.row(at).map(|(member, weight)| (sources[member], weight))
            {
                rows.push(place, (weight * volume * diagonal * factor) as f32);
            }
            Ok(())
        })?;
        unmark(places, &nodes);
        nodes.truncate(count);
        let lone = (0..count as u32).filter(|&place| !has_neighbours[place as usize]).collect();

        Ok(SparseLevel {
            nodes: nodes.into(),
            classes: ranges,
            matrix,
            lone,
            interpolation,
            parents: parents.to_vec().into(),
            restriction,
            is_product,
        })
    }
}
