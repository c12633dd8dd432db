//! Threads that stand in for MPI ranks, and meshes that are spread over them.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use amrpoisson::{Communicator, Field, Mesh, MeshBuilder};

use crate::problems::{noise, values};

/// A kind of operation, and its bytes.
type Message = (u8, Vec<u8>);

#[derive(Clone)]
pub struct Rank {
    pub number: usize,
    to: Vec<Sender<Message>>,
    from: Arc<Mutex<Vec<Receiver<Message>>>>,
    /// The calls of `exchange` that it has made, and the messages and bytes that it has sent in them.
    pub traffic: Arc<[AtomicUsize; 3]>,
}

impl Rank {
    /// Operations that do not match would hang MPI, and fail here.
    fn receive(&self, rank: usize, kind: u8, len: usize) -> io::Result<Vec<u8>> {
        let (own, bytes) =
            self.from.lock().unwrap()[rank].recv_timeout(Duration::from_secs(120)).map_err(io::Error::other)?;
        assert_eq!((own, bytes.len()), (kind, len), "rank {} from rank {rank}", self.number);
        Ok(bytes)
    }

    /// The words that each rank has for this one.
    fn swap(&self, kind: u8, words: impl Fn(usize) -> Vec<u64>) -> io::Result<Vec<Vec<u64>>> {
        for (rank, to) in self.to.iter().enumerate() {
            drop(to.send((kind, words(rank).into_iter().flat_map(u64::to_le_bytes).collect())));
        }
        let unpack = |bytes: Vec<u8>| bytes.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)).collect();
        (0..self.size()).map(|rank| self.receive(rank, kind, 8 * words(rank).len()).map(unpack)).collect()
    }
}

// SAFETY: each operation passes on just what it is given.
unsafe impl Communicator for Rank {
    fn rank(&self) -> usize {
        self.number
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])]) -> io::Result<()> {
        assert!(sends.is_sorted_by(|a, b| a.0 < b.0) && sends.iter().all(|send| send.0 != self.number));
        let traffic = [1, sends.len(), sends.iter().map(|send| send.1.len()).sum()];
        self.traffic.iter().zip(traffic).for_each(|(total, own)| _ = total.fetch_add(own, Relaxed));
        sends.iter().for_each(|&(rank, bytes)| drop(self.to[rank].send((0, bytes.to_vec()))));
        receives
            .iter_mut()
            .try_for_each(|(rank, to)| self.receive(*rank, 0, to.len()).map(|bytes| to.copy_from_slice(&bytes)))
    }

    fn sum(&self, values: &mut [f64]) -> io::Result<()> {
        let all = self.swap(1, |_| values.iter().map(|value| value.to_bits()).collect())?;
        values.iter_mut().enumerate().for_each(|(at, sum)| *sum = all.iter().map(|own| f64::from_bits(own[at])).sum());
        Ok(())
    }

    fn max(&self, values: &mut [u64]) -> io::Result<()> {
        let all = self.swap(2, |_| values.to_vec())?;
        values.iter_mut().enumerate().for_each(|(at, max)| *max = all.iter().map(|own| own[at]).max().unwrap());
        Ok(())
    }

    fn all_to_all(&self, values: &mut [u64]) -> io::Result<()> {
        self.swap(3, |rank| vec![values[rank]]).map(|all| values.copy_from_slice(&all.concat()))
    }
}

/// The results of a program on each of some ranks.
pub fn on_ranks<T: Send>(size: usize, program: impl Fn(Rank) -> T + Sync) -> Vec<T> {
    let mut senders = vec![Vec::new(); size];
    let inbox = |senders: &mut Vec<Vec<_>>| {
        let connect = |to: &mut Vec<_>| {
            let (sender, receiver) = channel();
            to.push(sender);
            receiver
        };
        Arc::new(Mutex::new(senders.iter_mut().map(connect).collect()))
    };
    let inboxes = Vec::from_iter((0..size).map(|_| inbox(&mut senders)));
    let ranks = senders.into_iter().zip(inboxes).zip(0..).map(|((to, from), number)| Rank {
        number,
        to,
        from,
        traffic: Arc::default(),
    });
    std::thread::scope(|scope| {
        let threads = Vec::from_iter(ranks.map(|rank| scope.spawn(|| program(rank))));
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// The patches of a mesh, cut up and dealt to ranks.
#[derive(Clone, Debug)]
pub struct Deal {
    pub size: usize,
    /// The level, the rank and the corners of each, in that order.
    patches: Vec<(usize, usize, Vec<i64>, Vec<i64>)>,
    ratios: Vec<usize>,
}

impl Deal {
    /// Each patch is cut up to so many times over, at random, and each piece goes to any rank.
    pub fn random(mesh: &Mesh, size: usize, cuts: usize, seed: u64) -> Self {
        let spacing = |level: usize| mesh.patches().iter().find(|patch| patch.level() == level).unwrap().spacing()[0];
        let ratios = Vec::from_iter(
            (0..mesh.level_count()).map(|level| (spacing(level.max(1) - 1) / spacing(level)).round() as usize),
        );
        let mut random = noise(seed);
        let mut below = |count: i64| ((random(&[]) + 1.0) / 2.0 * count as f64) as i64;
        let mut patches =
            Vec::from_iter(mesh.patches().iter().map(|own| (own.level(), 0, own.lo().to_vec(), own.hi().to_vec())));
        for _ in 0..cuts {
            for at in 0..patches.len() {
                let (mut high, axis) = (patches[at].clone(), below(mesh.dim() as i64) as usize);
                let ratio = ratios[high.0] as i64;
                let cut = high.2[axis] + ratio * below((high.3[axis] + 1 - high.2[axis]) / ratio);
                if cut > high.2[axis] {
                    (patches[at].3[axis], high.2[axis]) = (cut - 1, cut);
                    patches.push(high);
                }
            }
        }
        patches.iter_mut().for_each(|patch| patch.1 = below(size as i64) as usize);
        patches.sort();
        Self { size, patches, ratios }
    }

    /// That of the meshes of all ranks, whose levels have a ratio of 2.
    pub fn of(meshes: &[&Mesh]) -> Self {
        let of_rank = |(mesh, rank): (&&Mesh, usize)| {
            Vec::from_iter(mesh.patches().iter().map(|own| (own.level(), rank, own.lo().to_vec(), own.hi().to_vec())))
        };
        let mut patches = Vec::from_iter(meshes.iter().zip(0..).flat_map(of_rank));
        patches.sort_by_key(|patch| patch.0);
        Self { size: meshes.len(), patches, ratios: vec![2; meshes[0].level_count()] }
    }

    /// The mesh of a rank, or the whole one, from a builder with no levels.
    pub fn mesh(&self, mut builder: MeshBuilder, rank: Option<&Rank>) -> Mesh {
        rank.into_iter().for_each(|rank| builder.set_communicator(rank.clone()).unwrap());
        self.ratios[1..].iter().for_each(|&ratio| builder.add_level(ratio).unwrap());
        for (level, _, lo, hi) in self.patches.iter().filter(|patch| rank.is_none_or(|rank| rank.number == patch.1)) {
            builder.add_patch(*level, lo, hi).unwrap();
        }
        builder.finalize().unwrap()
    }

    /// The values of the whole mesh, from those of each rank's patches.
    pub fn join(&self, ranks: Vec<Vec<Vec<f64>>>) -> Vec<f64> {
        let mut ranks = Vec::from_iter(ranks.into_iter().map(Vec::into_iter));
        self.patches.iter().flat_map(|patch| ranks[patch.1].next().unwrap()).collect()
    }
}

/// The values of each patch.
pub fn by_patch(field: &Field) -> Vec<Vec<f64>> {
    let mut all = values(field).into_iter();
    (0..field.mesh().patches().len())
        .map(|patch| all.by_ref().take(field.patch(patch).unwrap().len()).collect())
        .collect()
}
