//! Jobs that search a block of rows for the rows of others.

use std::collections::HashMap;
use std::sync::Arc;

use super::job::{Job, Kind, Note, Selection};
use super::worker::{Emit, Worker};
use crate::array::stretches;
use crate::dedup::built::{Built, Comparison, pace};
use crate::dedup::store::all;
use crate::encode::layout::FEWEST_ROWS;
use crate::metric::Space;
use crate::model::Model;
use crate::model::queries::BATCH;
use crate::search::groups::components::Forest;
use crate::{Error, Grouping, Result};

/// A list this long has met a crowd. Both numbers are reasoned.
const CROWD: usize = 256;
/// Searching for a row once more costs about as much as listing this many hits.
/// The source is not on record.
const HITS_A_QUERY: usize = 64;

/// The places of `selection` in batches, which are fetched one at a time.
fn batches(selection: &Selection) -> impl Iterator<Item = Vec<u32>> {
    stretches(0..selection.rows.len(), BATCH).map(|some| some.map(|at| at as u32).collect())
}

impl Worker<'_> {
    /// The own rows of `job`, in some `order`. Only the index stays in memory.
    fn build(self, job: &Job, order: &[u32]) -> Result<Built> {
        let queries: usize = job.selections[1..].iter().map(|others| others.rows.len()).sum();
        let model = self.common_model(job)?;
        let block = self.shelf.block(&job.selections[0])?;
        let queries = Some(queries + job.count as usize * order.len());
        let built = self.comparison.build((&block, order), queries, model, self.settings);
        drop(block);
        crate::memory::release();
        built
    }

    /// A model of all rows of a `job` that links a block of similar rows with others. That of the block
    /// alone would clamp their sketches, and make the join a fifth slower on text embeddings.
    fn common_model(self, job: &Job) -> Result<Option<Arc<Model>>> {
        let rows = job.selections[0].rows.len();
        let is_due = job.kind == Kind::Link && job.selections.len() > 1 && rows >= FEWEST_ROWS;
        match *self.comparison {
            Comparison::Exact { metric, seed }
                if is_due && matches!(metric.space(), Space::Plain | Space::Sphere) =>
            {
                let fit = |dim, sample: &[&[f32]]| Model::fit(metric, dim, sample, rows, seed);
                self.shelf.fit(&job.selections, seed, fit).map(Some)
            }
            _ => Ok(None),
        }
    }

    pub(super) fn claim(self, job: &Job, emit: Emit<'_>) -> Result<()> {
        let own = &job.selections[0].rows;
        let order = job.lists.first().cloned().unwrap_or_else(|| all(own.len()));
        let (built, k) = (self.build(job, &order)?, (job.kind == Kind::Nearest).then_some(1));
        for others in &job.selections[1..] {
            for places in batches(others) {
                let (queries, mut notes) = (self.shelf.some(others, &places)?, Vec::new());
                built.each((&queries, &all(places.len())), k, self.settings, |query, near| {
                    let second = others.rows[places[query as usize] as usize];
                    notes.extend(near.min_by_key(|hit| hit.id).map(|hit| Note {
                        first: own[order[hit.id as usize] as usize],
                        second,
                        distance: hit.distance,
                    }));
                    Ok::<_, Error>(())
                })?;
                emit(&notes);
            }
        }
        Ok(())
    }

    pub(super) fn link(self, job: &Job, emit: Emit<'_>) -> Result<()> {
        let own = &job.selections[0];
        let (built, mut labels) = (self.build(job, &all(own.rows.len()))?, own.labels.clone());
        if job.count > 0 {
            let (mut forest, mut notes) = (Forest::labelled(&labels), Vec::new());
            for (row, head) in built.rivals(Grouping::Components, self.settings)?.iter().enumerate()
            {
                let head = head.map(|head| head.id as usize).filter(|&head| forest.link(head, row));
                notes.extend(head.map(|head| Note {
                    first: own.rows[head],
                    second: own.rows[row],
                    distance: 0.0,
                }));
            }
            emit(&notes);
            labels = forest.roots().into_iter().map(|root| labels[root as usize]).collect();
        }
        for others in &job.selections[1..] {
            let forest = Forest::labelled(&[&labels[..], &others.labels].concat());
            let mut across = Across { worker: self, own, others, forest, notes: Vec::new() };
            across.link(&built)?;
            emit(&across.notes);
            labels = (0..labels.len()).map(|row| labels[across.forest.root(row)]).collect();
        }
        Ok(())
    }
}

/// The links between two selections. The `others` follow the own rows in the forest.
struct Across<'a> {
    worker: Worker<'a>,
    own: &'a Selection,
    others: &'a Selection,
    forest: Forest,
    notes: Vec<Note>,
}

impl Across<'_> {
    /// A crowd that lies on both sides would list all its pairs. So a component whose hits have cost
    /// as much as a pass over the others is set aside, and then meets only those that it lacks.
    fn link(&mut self, built: &Built) -> Result<()> {
        let (len, patience) = (self.own.rows.len(), HITS_A_QUERY * self.others.rows.len());
        let (mut live, mut searched, mut crowds) = (all(len), built.clone(), Vec::new());
        let mut spent = HashMap::<usize, usize>::new();
        self.pass(None, &mut searched, |this, searched, near| {
            let root = this.forest.root(near[0] as usize);
            let hits = spent.entry(root).or_default();
            *hits += near.len();
            if *hits > patience {
                *hits = 0;
                let crowd = live.extract_if(.., |row| this.forest.root(*row as usize) == root);
                crowds.push(Vec::from_iter(crowd.map(u64::from)));
                *searched = built.only(live.iter().map(|&row| row.into()).collect());
            }
        })?;
        for crowd in crowds.into_iter().filter(|crowd| !crowd.is_empty()) {
            self.pass(Some(crowd[0] as usize), &mut built.only(crowd), |_, _, _| {})?;
        }
        Ok(())
    }

    /// Searches for the others, less those that are linked to an own row `spared`. `crowded` sees each
    /// long list, and may narrow what is `searched`.
    fn pass(
        &mut self,
        spared: Option<usize>,
        searched: &mut Built,
        mut crowded: impl FnMut(&mut Self, &mut Built, &[u64]),
    ) -> Result<()> {
        let (Worker { shelf, settings, .. }, len) = (self.worker, self.own.rows.len());
        let mut pace = pace(settings);
        for places in batches(self.others) {
            let (queries, mut left) = (shelf.some(self.others, &places)?, all(places.len()));
            let place = |query: u32| places[query as usize] as usize;
            loop {
                if let Some(spared) = spared.map(|row| self.forest.root(row)) {
                    left.retain(|&query| self.forest.root(len + place(query)) != spared);
                }
                if left.is_empty() {
                    break;
                }
                let hits = searched.search((&queries, &left), None, &mut pace, settings)?;
                for (query, near) in left.drain(..hits.len()).zip(hits.iter()) {
                    let second = self.others.rows[place(query)];
                    for &row in near.ids() {
                        if self.forest.link(row as usize, len + place(query)) {
                            self.notes.push(Note {
                                first: self.own.rows[row as usize],
                                second,
                                distance: 0.0,
                            });
                        }
                    }
                    if near.len() >= CROWD {
                        crowded(self, searched, near.ids());
                    }
                }
            }
        }
        Ok(())
    }
}
