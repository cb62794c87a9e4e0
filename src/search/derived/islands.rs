//! Islands: clusters that are tight next to their distance from the other rows.
//!
//! Sketches span all rows with some 180 steps on each axis, so they cannot tell the rows of an
//! island apart, and every one would be refined. Each large island is therefore indexed again with a
//! model of its own. A query visits the islands whose ball its radius reaches, and searches the
//! rest of the segment, the mainland, as usual.
//!
//! In a lifted space the [overlong](super::overlong) rows are the one island, which every query visits.

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::Derived;
use crate::Result;
use crate::encode::Encoder;
use crate::encode::assemble::Row;
use crate::encode::layout::LayoutHints;
use crate::metric::{Anchor, Space, squared_norm};
use crate::model::frame::{Frame, OVERLONG, Side};
use crate::model::segment::{Part, Segment};
use crate::model::sketch::BLOCK;
use crate::model::{Model, sample_positions};
use crate::search::corpus::Corpus;
use crate::search::params::SearchParams;
use crate::search::searcher::Searcher;
use crate::simd::dispatch;
use crate::storage::borrowed;

/// The fewest rows of an island: at all, for each dimension, and as one in this many of the segment's.
/// Refining a smaller one costs about as much as scanning ordinary rows. Reasoned.
const FEWEST_ROWS: usize = 1024;
const ROWS_A_DIMENSION: usize = 4;
const ONE_ROW_IN: usize = 256;
/// The rows that the smallest island has in the sample. Reasoned.
const SAMPLED: usize = 8;
/// Sketches are off by about a hundredth of a point's length. From this share of it down, that
/// lets most of a cluster through. Reasoned.
const TIGHT: f64 = 0.15;
/// How deep islands lie in islands. Reasoned.
const MOST_NESTING: usize = 2;
/// Fewer overlong rows are measured sooner than they are searched. Reasoned.
const FEWEST_OVERLONG: usize = 256;
/// Fewer pairs of a query and a row stay on the host, as trips to a device would take longer. Reasoned.
const PAIRS_A_TRIP: usize = 1 << 24;
/// Planning takes longer than it can save on an island of fewer rows. The source is not on record.
const PLANNED_FROM: usize = 32_768;

#[derive(Default)]
pub(crate) struct Islands {
    all: Vec<Island>,
    /// The rows of the segment that lie on them, a word for each block.
    taken: Vec<u16>,
}

pub(crate) struct Island {
    corpus: Corpus,
    /// For each of its slots, the slot of that row in the segment.
    pub slots: Vec<u32>,
    /// One of its rows, and the greatest distance of another from that.
    centre: Vec<f32>,
    extent: f32,
}

/// A sample point that the points within `radius` have gathered around.
struct Leader {
    slot: usize,
    point: Vec<f32>,
    radius: f32,
    followers: usize,
}

impl Leader {
    /// Most points are turned down after their first few coordinates.
    #[inline(always)]
    fn is_near(&self, point: &[f32]) -> bool {
        let mut room = self.radius * self.radius;
        self.point.chunks(8).zip(point.chunks(8)).all(|(a, b)| {
            room -= a.iter().zip(b).map(|(x, y)| (x - y) * (x - y)).sum::<f32>();
            room >= 0.0
        })
    }
}

/// The leaders of the clusters that are large and tight in a sample.
fn leaders(frame: &Frame, segment: &Segment, seed: u64) -> Vec<Leader> {
    let smallest =
        FEWEST_ROWS.max(ROWS_A_DIMENSION * segment.rows.dim).max(segment.len() / ONE_ROW_IN);
    let (mut leaders, mut seen) = (Vec::<Leader>::new(), HashSet::new());
    for slot in sample_positions(segment.len(), SAMPLED * segment.len() / smallest, seed) {
        // No model tells copies apart.
        if !seen.insert(segment.row(slot).bytes) {
            continue;
        }
        let mut point = vec![0.0; segment.rows.dim];
        frame.place(Side::Row, &segment.row(slot).to_f32(), &mut point);
        match leaders.iter_mut().find(|leader| leader.is_near(&point)) {
            Some(leader) => leader.followers += 1,
            None => {
                let radius = (TIGHT * squared_norm(&point).sqrt().max(1.0)) as f32;
                leaders.push(Leader { slot, point, radius, followers: 1 });
            }
        }
    }
    leaders.retain(|leader| leader.followers >= SAMPLED);
    // The sample has not shown how far its cluster goes.
    leaders.iter_mut().for_each(|leader| leader.radius *= 1.5);
    leaders
}

/// The rows of each cluster that is large and tight, in order of id, with one of them as its centre.
fn clusters(frame: &Frame, segment: &Segment, seed: u64) -> Vec<(Option<usize>, Vec<u32>)> {
    let leaders = leaders(frame, segment, seed);
    if leaders.is_empty() {
        return Vec::new();
    }
    // Neighbouring slots mostly have the same leader.
    let follow = |(point, last): &mut (Vec<f32>, usize), slot: usize| {
        frame.place(Side::Row, &segment.row(slot).to_f32(), point);
        let mut turns = (*last..leaders.len()).chain(0..*last);
        turns.find(|&at| leaders[at].is_near(point)).inspect(|&at| *last = at).map(|at| at as u16)
    };
    let slots = (0..segment.len()).into_par_iter();
    let homes: Vec<_> = slots.map_init(|| (vec![0.0; segment.rows.dim], 0), follow).collect();
    let mut members = vec![Vec::new(); leaders.len() + 1];
    for &slot in segment.by_id.iter() {
        if let Some(home) = homes.get(slot as usize) {
            members[home.map_or(leaders.len(), usize::from)].push(slot);
        }
    }
    // A mainland that is left with few rows to a block is better off as an island too.
    members.pop_if(|mainland| 2 * mainland.len() > segment.len());
    let centres = leaders.iter().map(|leader| Some(leader.slot)).chain([None]);
    centres.zip(members).filter(|(_, slots)| !slots.is_empty()).collect()
}

impl Islands {
    /// The islands of `segment`, if it has any and they are known.
    pub fn of(
        searcher: Searcher<'_>,
        segment: &Segment,
        queries: usize,
    ) -> Result<Option<Arc<Self>>> {
        let found =
            Derived::of(segment).islands.get(segment, queries, || Self::find(searcher, segment, 1));
        Ok(found?.filter(|islands| !islands.all.is_empty()))
    }

    fn find(searcher: Searcher<'_>, segment: &Segment, nesting: usize) -> Result<Self> {
        let (frame, seed) = (&searcher.corpus.model.frame, searcher.corpus.seed);
        let members = match frame.space() {
            Space::Plain | Space::Sphere if nesting <= MOST_NESTING => {
                clusters(frame, segment, seed)
            }
            Space::Lifted => {
                let is_overlong =
                    |&slot: &u32| segment.factors.get(slot as usize) == Some(&OVERLONG);
                let slots = Vec::from_iter(segment.by_id.iter().copied().filter(is_overlong));
                // Only an island's own model is sure to bound most rows, and so to end the nesting.
                let pays = slots.len() >= FEWEST_OVERLONG
                    && (nesting == 1 || 2 * slots.len() < segment.len());
                Vec::from_iter(pays.then_some((None, slots)))
            }
            Space::Plain | Space::Sphere | Space::Bits => Vec::new(),
        };
        if members.is_empty() {
            return Ok(Self::default());
        }
        let mut taken = vec![0; segment.blocks()];
        members
            .iter()
            .flat_map(|(_, slots)| slots)
            .for_each(|&slot| taken[slot as usize / BLOCK] |= 1 << (slot as usize % BLOCK));
        let island = |(centre, slots): &(_, Vec<u32>)| {
            Island::new(searcher, segment, slots, *centre, nesting)
        };
        Ok(Self { all: members.par_iter().map(island).collect::<Result<_>>()?, taken })
    }

    /// The rows of `part` that lie on no island.
    pub fn mainland(&self, part: &Part) -> Part {
        Part::new(part.segment.clone(), |block| part.live()[block] & !self.taken[block])
    }

    /// For each query, its distance from the centre of each island.
    pub fn distances(&self, searcher: Searcher<'_>, queries: &[Anchor<'_>]) -> Vec<Vec<f32>> {
        let of_query = |query: &Anchor<'_>| {
            let mut distances = vec![0.0; self.all.len()];
            dispatch!(searcher.backend.cpu.isa, |_simd| {
                for (out, island) in distances.iter_mut().zip(&self.all) {
                    *out = query.distance(&island.centre);
                }
            });
            distances
        };
        queries.par_iter().with_min_len(16).map(of_query).collect()
    }

    /// The smallest island in whose ball a query with these `distances` lies.
    pub fn home(&self, distances: &[f32]) -> Option<usize> {
        let around = (0..self.all.len()).filter(|&at| distances[at] <= self.all[at].extent);
        around.min_by_key(|&at| self.all[at].extent.to_bits())
    }

    /// Calls `search` with each island, a searcher of its rows that are live in `part`, and those
    /// queries that can have a hit there and that `visits(query, island)` lets in.
    pub fn visit(
        &self,
        (searcher, part): (Searcher<'_>, &Part),
        (distances, radii): (&[Vec<f32>], &[f32]),
        visits: impl Fn(usize, usize) -> bool + Sync,
        search: impl Fn(&Island, Searcher<'_>, &[usize]) -> Result<()> + Sync,
    ) -> Result<()> {
        // The triangle inequality, with each distance moved past its rounding.
        let span = |distance: f32| searcher.corpus.model.frame.span(1.0, distance.max(0.0).into());
        let visit = |(at, island): (usize, &Island)| {
            let extent = span(island.extent.next_up());
            let reaches = |&query: &usize| {
                span(distances[query][at].next_down()) <= extent + span(radii[query].next_up())
                    && visits(query, at)
            };
            let visitors = Vec::from_iter((0..radii.len()).filter(reaches));
            if visitors.is_empty() {
                return Ok(());
            }
            let mut backend = searcher.backend;
            if visitors.len() * island.slots.len() < PAIRS_A_TRIP {
                backend.stages = &searcher.backend.cpu;
            }
            search(island, Searcher { corpus: &island.live(part), backend }, &visitors)
        };
        let together = if searcher.backend.stages.remote().is_some() { usize::MAX } else { 1 };
        self.all.par_iter().enumerate().with_min_len(together).try_for_each(visit)
    }
}

impl Island {
    /// Of the rows at `slots`, which are in order of id. Without a `centre` all queries visit it.
    fn new(
        searcher: Searcher<'_>,
        segment: &Segment,
        slots: &[u32],
        centre: Option<usize>,
        nesting: usize,
    ) -> Result<Self> {
        let (metric, seed) = (searcher.corpus.model.frame.metric, searcher.corpus.seed);
        let monitor = &searcher.backend.monitor.silent();
        let backend =
            crate::engine::Backend { stages: &searcher.backend.cpu, monitor, ..searcher.backend };
        let row = |at: usize| Row { name: None, ..Row::of(segment, slots[at] as usize) };
        let sample = sample_positions(
            slots.len(),
            Model::sample_size(segment.rows.dim).min(slots.len().div_ceil(4)),
            seed,
        );
        let sample = Vec::from_iter(sample.into_iter().map(|at| row(at).values.to_f32()));
        let model = Model::fit(metric, segment.rows.dim, &borrowed(&sample), slots.len(), seed)
            .storing(segment.rows.storage);
        let own = Encoder { model: &model, backend }.segment(
            slots.len(),
            row,
            LayoutHints::new(seed, None),
        )?;

        let mut by_slot = vec![0; slots.len()];
        for &slot in slots {
            own.slot_of(segment.ids[slot as usize]).into_iter().for_each(|at| by_slot[at] = slot);
        }
        let (from, mut extent) =
            (segment.row(centre.unwrap_or(slots[0] as usize)).to_f32().into_owned(), f32::INFINITY);
        if centre.is_some() {
            let from = metric.anchor(&from);
            let distances =
                (0..own.len()).into_par_iter().map(|slot| from.distance(&own.row(slot).to_f32()));
            extent = distances.reduce(|| 0.0, f32::max);
        }
        let mut corpus = Corpus::new(model, vec![Part::whole(own)], seed);
        corpus.plans.fixed = (slots.len() < PLANNED_FROM)
            .then(|| Arc::new(SearchParams::one_check(corpus.model.levels())));
        let (inside, own) = (Searcher { corpus: &corpus, backend }, &corpus.parts[0].segment);
        Derived::of(own)
            .islands
            .get(own, usize::MAX, || Islands::find(inside, own, nesting + 1))?;
        super::Copies::of(own, usize::MAX)?;
        Ok(Self { corpus, slots: by_slot, centre: from, extent })
    }

    /// Its rows that are live in `part`.
    fn live(&self, part: &Part) -> Corpus {
        if part.len() == part.segment.len() {
            return self.corpus.clone();
        }
        self.corpus.masked(|_, block| {
            let slots = self.slots[block * BLOCK..].iter().take(BLOCK).enumerate();
            slots.fold(0, |word, (lane, &slot)| word | u16::from(part.has(slot as usize)) << lane)
        })
    }
}
