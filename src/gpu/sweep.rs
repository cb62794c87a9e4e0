//! A sweep as a stream of short submissions, across all shells and portions.
//!
//! Three are in flight, so the host collects one while the device runs the next. One that would
//! take too long, or whose candidates overflow, is split and run again.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::commands::Finished;
use super::live::Live;
use super::portion::Portions;
use super::shaders::Count;
use super::submission::{IN_FLIGHT, Pending, Read, Submission};
use super::task::{Group, Portion, Settings, Step, Task};
use super::{Gpu, refine, thresholds};
use crate::array::stretches;
use crate::model::margins::Reach;
use crate::model::queries::Check;
use crate::model::selection::Selection;
use crate::model::sketch::LEVEL;
use crate::stages::{Job, Narrowing, Pair};
use crate::{Error, Result};

/// A strip takes up to four dispatches, and half of a submission's are for the rest.
const DISPATCHES_A_STRIP: usize = 8;

/// What the caller of a sweep needs of the pairs that pass.
#[derive(Clone, Copy)]
pub(super) enum Wanted<'a> {
    All,
    /// Those that can be among a query's nearest.
    Nearest(Narrowing<'a>),
    /// Those that are in doubt, and for each query the number of the others.
    Counts(&'a [AtomicU64]),
}

pub(super) fn sweep(
    gpu: &Gpu,
    job: Job<'_>,
    shells: &[Selection],
    checks: &[Check],
    wanted: Wanted<'_>,
) -> Result<()> {
    let (narrowing, counts) = match wanted {
        Wanted::All => (None, None),
        Wanted::Nearest(narrowing) => (Some(narrowing), None),
        Wanted::Counts(counts) => (None, Some(counts)),
    };
    let arithmetic = gpu.arithmetic(job.queries.len() * job.part.len() * LEVEL)?;
    let portions = Portions::of(gpu, job.model, &job.part.segment, job.monitor)?;
    let (refines, capacity) = (portions.has_points(), Settings::capacity(gpu, job)?);
    let k = narrowing.map(|at| at.k).filter(|&k| refines && thresholds::classes(k) > 0);
    let counts = counts.filter(|_| refines);
    // Only one step of a task can count the pairs that it keeps, and the host drops repeats anyway.
    let is_own = job.queries.stored.is_some_and(|at| std::ptr::eq(at.segment, &*job.part.segment));
    let lists_once = is_own && matches!(wanted, Wanted::All);
    let settings =
        Settings { gpu, job, shells, checks, arithmetic, refines, k, counts, lists_once, capacity };
    let groups = Vec::from_iter(stretches(0..job.queries.len(), settings.most_queries()?));
    let (mut resident, mut streamed) = (Vec::new(), Vec::new());
    for slots in portions.ranges().filter(|slots| job.part.has_live(slots)) {
        if portions.slabs(&slots, None)?.is_some() { &mut resident } else { &mut streamed }
            .push(slots);
    }
    let mut sweep = Sweep {
        settings,
        on_host: narrowing.filter(|_| k.is_none()),
        reaches: (Cow::Borrowed(&job.queries.reaches), 0),
        delivered: false,
        next: Submission::new(gpu, job.monitor.wants_stats()),
        group: None,
        flights: VecDeque::new(),
        retries: Vec::new(),
        density: portions.density(),
        filled: (0.0, 1.0),
        portions,
    };
    // A portion's live bits are made with its first task, and serve all later ones.
    let mut opened = vec![None; resident.len()];
    for queries in &groups {
        for shell in 0..shells.len() {
            if sweep.on_host.is_some() {
                sweep.land_all_but(0)?;
            }
            for (slots, portion) in resident.iter().zip(&mut opened) {
                sweep.step(queries, shell, slots, portion)?;
            }
        }
    }
    // A streamed portion serves the whole batch while it is there.
    for slots in &streamed {
        let mut portion = None;
        for queries in &groups {
            (0..shells.len())
                .try_for_each(|shell| sweep.step(queries, shell, slots, &mut portion))?;
        }
    }
    sweep.land_all_but(0)?;
    for portion in opened.into_iter().flatten().filter(|_| sweep.next.is_empty()) {
        sweep.portions.store().put_live(portion.slots.clone(), portion.live.clone());
    }
    sweep.portions.set_density(sweep.filled.0 / sweep.filled.1);
    Ok(())
}

/// A task on its way.
struct Flight<'a> {
    task: Task<'a>,
    pending: Pending<'a>,
    /// The limit that it was given.
    most_probed: u64,
}

struct Sweep<'a> {
    settings: Settings<'a>,
    portions: Portions<'a>,
    /// Set for k-NN whose bounds the device cannot narrow.
    on_host: Option<Narrowing<'a>>,
    /// With their version, and whether the sink has had pairs since.
    reaches: (Cow<'a, [Reach]>, usize),
    delivered: bool,
    /// Uploads wait in this one for the next task.
    next: Submission<'a>,
    group: Option<Rc<RefCell<Group<'a>>>>,
    flights: VecDeque<Flight<'a>>,
    retries: Vec<Task<'a>>,
    /// The share of a task's limits that a (query, row) pair is expected to take.
    density: f32,
    /// The shares that all tasks took, and their pairs.
    filled: (f32, f32),
}

impl<'a> Sweep<'a> {
    fn open(&mut self, slots: &Range<usize>) -> Result<Portion> {
        let (Settings { gpu, job, .. }, earlier) =
            (self.settings, self.portions.store().live(slots));
        let slabs = self.portions.slabs(slots, Some(&mut self.next))?;
        Ok(Portion {
            slots: slots.clone(),
            slabs: slabs.ok_or_else(|| Error::Gpu("a portion has no sketches".into()))?,
            points: self.portions.points(slots)?,
            live: Live::new(gpu, &mut self.next, job.part, slots, earlier)?,
        })
    }

    /// Launches one shell of `queries` on the portion of `slots`, which it opens if need be.
    fn step(
        &mut self,
        queries: &Range<usize>,
        shell: usize,
        slots: &Range<usize>,
        portion: &mut Option<Rc<Portion>>,
    ) -> Result<()> {
        let portion = match portion {
            Some(portion) => portion.clone(),
            None => portion.insert(Rc::new(self.open(slots)?)).clone(),
        };
        let group =
            match self.group.take().filter(|group| group.borrow().thresholds.queries == *queries) {
                Some(group) => group,
                None => Rc::new(RefCell::new(Group::new(
                    self.settings,
                    &mut self.next,
                    queries.clone(),
                )?)),
            };
        self.group = Some(group.clone());
        let boxed = matches!(self.settings.shells[shell], Selection::Boxes { .. });
        let pieces = self.portions.pieces(slots, boxed, &mut self.next)?;
        let step = Rc::new(Step { group, shell, portion, pieces });
        if let Some(narrowing) = self.on_host.filter(|_| std::mem::take(&mut self.delivered)) {
            self.reaches = ((narrowing.reaches)()?.into(), self.reaches.1 + 1);
        }

        let (gpu, pieces, mut first) = (self.settings.gpu, &step.pieces.0, 0);
        let most_strips = Submission::most_dispatches(gpu)? / DISPATCHES_A_STRIP;
        while let Some(start) = pieces.get(first) {
            // A first strip that would take too long is refused at no cost, but later ones are not.
            let strips = if self.density > 0.0 { most_strips } else { 1 };
            let rest = &pieces[first..];
            let rest = &rest[..step.group.borrow().listable(gpu, rest, strips)];
            // Half of the limits leaves room for chance.
            let rows = (0.5 / (self.density * queries.len() as f32)) as u32;
            let count = rest.partition_point(|at| at.start - start.start <= rows);
            let task = Task {
                step: step.clone(),
                pieces: first..first + count,
                queries: 0..queries.len(),
            };
            first += count;
            if self.settings.job.part.has_live(&task.slots()) {
                self.launch(task)?;
            }
            self.land_all_but(IN_FLIGHT - 1)?;
        }
        Ok(())
    }

    fn launch(&mut self, task: Task<'a>) -> Result<()> {
        let (Settings { gpu, job, .. }, most_probed) = (self.settings, self.settings.most_probed());
        job.monitor.check()?;
        let mut submission =
            std::mem::replace(&mut self.next, Submission::new(gpu, job.monitor.wants_stats()));
        let (output, count) = task.record(
            self.settings,
            &mut submission,
            (&self.reaches.0, self.reaches.1),
            most_probed,
        )?;
        let pending = submission.submit(Read::Pairs(&output, count, self.settings.capacity))?;
        self.flights.push_back(Flight { task, pending, most_probed });
        Ok(())
    }

    /// Goes on until all retries are launched, and at most `flying` submissions are left.
    fn land_all_but(&mut self, flying: usize) -> Result<()> {
        loop {
            while let Some(task) = self.retries.pop_if(|_| self.flights.len() < IN_FLIGHT) {
                self.launch(task)?;
            }
            if self.flights.len() <= flying && self.retries.is_empty() {
                return Ok(());
            }
            self.flights.pop_front().into_iter().try_for_each(|flight| self.land(flight))?;
        }
    }

    fn land(&mut self, Flight { task, pending, most_probed }: Flight<'a>) -> Result<()> {
        let settings @ Settings { gpu, job, capacity, .. } = self.settings;
        let Finished { state, times: [score, scan, refine], elapsed, busy, output: pairs } =
            pending.wait::<Pair>(|state| settings.launched(state))?;
        let (probed, candidates) = (state.probed(), state.count(Count::Candidates));
        if probed <= most_probed {
            gpu.context.slice.raise(probed * (settings.checks[0].depth * LEVEL) as u64, elapsed);
            gpu.context.slice.lower(probed * (settings.depth() * LEVEL) as u64, busy);
        }
        let filled = (probed as f32 / most_probed as f32).max(candidates as f32 / capacity as f32);
        let (fits, pairs_in_task) = (
            probed <= most_probed && candidates <= capacity,
            task.slots().len() * task.queries.len(),
        );
        // The density of a small task says little of the others.
        let density = (filled / pairs_in_task as f32).min(if self.density > 0.0 {
            4.0 * self.density
        } else {
            1.0
        });
        self.density = density.max(self.density / 2.0);
        self.filled = (self.filled.0 + filled, self.filled.1 + pairs_in_task as f32);
        let counted = |count: usize| if fits { count as u64 } else { 0 };
        job.monitor.record(|stats| {
            stats.score.add(score, if fits { probed } else { 0 });
            // The host counts those that it refines.
            stats.scan.add(scan, if settings.refines { counted(candidates) } else { 0 });
            stats.refine.add(refine, counted(state.count(Count::Hits)));
        });
        if fits {
            return self.deliver(&task, pairs);
        }
        self.retries.extend(task.split(((2.0 * filled) as usize).max(2)).into_iter().rev());
        Ok(())
    }

    fn deliver(&mut self, task: &Task<'_>, mut pairs: Vec<Pair>) -> Result<()> {
        let (job, first_query) =
            (self.settings.job, task.step.group.borrow().thresholds.queries.start);
        if let Some(counts) = self.settings.counts {
            for tally in pairs.extract_if(.., |pair| pair.square == Pair::SURE) {
                let count = &counts[first_query + tally.query as usize];
                count.fetch_add(tally.slot.into(), Ordering::Relaxed);
            }
        }
        refine::renumber(&mut pairs, first_query, task.step.portion.slots.start);
        self.delivered |= !pairs.is_empty();
        if self.settings.refines {
            refine::deliver(job.sink, job.monitor, &mut pairs)
        } else {
            refine::on_host(job, &pairs)
        }
    }
}
