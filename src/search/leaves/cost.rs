//! Whether a join goes on leaves or through an index, from a pilot of some rows.
//!
//! All prices are in the unit of [`Prices`](crate::stages::Prices).

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::audit::ALLOWED;
use super::crowds::CROWDED;
use super::sketched::{Sides, Sketched};
use super::width::Width;
use crate::encode::Encoder;
use crate::encode::layout::is_steep;
use crate::encode::tree::DEPTH;
use crate::engine::{Backend, Kind, Load, Route, Work};
use crate::model::Model;
use crate::model::segment::Segment;
use crate::model::sketch::{LEVEL, Sketch};
use crate::search::build::with_sample;
use crate::search::params::Settings;
use crate::search::ranked::Ranked;
use crate::search::{plan, route};
use crate::stages::Pair;
use crate::{MAX_ROWS, Result, Vectors};

/// The rows that axes are fitted to. Four times as many made no join measurably faster.
pub(crate) const FITTED: usize = 4096;
/// The rows of the pilot, whose pairs take a few milliseconds. Reasoned.
const PILOT: usize = 2048;
/// With more crowded rows than these, the rows have so many neighbours that an index does better.
/// Reasoned.
pub(super) const MOST_CROWDED: f64 = 0.25;
/// A crowd with this share of all rows says nothing of the others, and costs an index one search.
/// Reasoned.
const GIANT: f64 = 1.0 / 16.0;
/// The most rows of a file that are joined on leaves, whose sketches then take 2 GB. The file itself
/// may be far larger than memory. Reasoned.
const MOST_MAPPED: usize = 1 << 23;
/// A row's sketch, its leaves and its few pairs take as much memory as this many pairs. Reasoned.
const PAIRS_A_ROW: usize = 10;
/// The price of sorting and measuring a candidate, read off a profile.
const CANDIDATE: f64 = 800.0;
/// The candidates for each row that is dropped, on the benchmark's text embeddings.
const CANDIDATES_A_ROW: f64 = 8.0;
/// Probing an index that is at hand is priced at this share. A wrong guess then costs little, and
/// on leaves much: with pairs in clumps, the audit of 200,000 text embeddings takes half as long
/// again as probing. Reasoned.
const AT_HAND: f64 = 0.5;
/// A model whose axes leave no more than this share of the variance serves an index as it is. Reasoned.
const SHORT_TAILS: f64 = 0.1;

/// How the two ways fare on one kind of data.
struct Spectrum {
    /// The price of building an index, over that of sketching for leaves.
    building: f64,
    /// The price of an index's exact join over that of all pairs, and of probing over the exact join.
    exact: f64,
    probing: f64,
    /// The trees that a recall target takes.
    trees: f64,
}

/// Measured on the benchmark's text embeddings, whose variance is spread over many axes.
const FLAT: Spectrum = Spectrum { building: 12.0, exact: 0.4, probing: 0.5, trees: 1.2 };
/// Measured on its image descriptors, for which sign buckets work well.
const STEEP: Spectrum = Spectrum { building: 5.0, exact: 0.1, probing: 0.5, trees: 3.0 };

pub(super) struct Quote {
    pub model: Arc<Model>,
    /// Whether trees are worth trying, before all pairs are compared.
    pub has_trees: bool,
    /// The prices of comparing all pairs, and of an exact join through an index.
    pub all_pairs: f64,
    by_index: f64,
    /// The share of the rows whose exact join costs as much as the trees.
    crowds: f64,
    /// The multiply-adds that are expected for each row.
    work: f64,
    /// Set where a test has chosen leaves.
    pub is_forced: bool,
}

impl Quote {
    /// None if an index is the better way.
    pub fn new(sides: Sides<'_>, settings: &Settings, host: Backend<'_>) -> Result<Option<Self>> {
        let Ranked { metric, dim, seed, .. } = *sides.own;
        let (searched, engine) = (sides.searched(), &settings.engine);
        let is_possible = route::suits_leaves(metric.space(), searched.len(), dim, engine);
        let is_tiny = route::suits_brute_force(metric.space(), sides.pairs() as usize, dim, engine);
        let is_mapped = sides.own.is_mapped() || searched.is_mapped();
        // Whoever gives rows has counted their sketches, but those of an index come on top.
        let is_spare = searched.corpus().is_none() || sides.len() <= host.pairs / PAIRS_A_ROW;
        let fits = is_spare && sides.len() <= if is_mapped { MOST_MAPPED } else { MAX_ROWS };
        if !is_possible || is_tiny || !fits || sides.pairs() < 1.0 {
            return Ok(None);
        }
        let (prices, levels) = (host.stages.prices(), dim.div_ceil(LEVEL).min(DEPTH));
        let sketching = levels as f64 * prices.preparing(dim);
        let table = sides.len() as f64 * sketching;
        // A plan gives the price of one query against all rows.
        let planned = searched.corpus().map(|corpus| plan::exact(corpus, host, settings.radius));
        let planned =
            planned.transpose()?.map(|params| params.cost * sides.pairs() / searched.len() as f64);
        let (is_forced, is_exact) = (host.route == Some(Route::Leaves), settings.recall == 1.0);
        // An index that is at hand wins an exact join, and any that costs less than the sketching.
        if !is_forced && planned.is_some_and(|price| is_exact || price < table) {
            return Ok(None);
        }

        let model = searched.corpus().map(|corpus| corpus.model.clone()).unwrap_or_else(|| {
            let fit =
                |sample: &[&[f32]]| Model::fit_axes(metric, dim, sample, (DEPTH * LEVEL, 0), seed);
            with_sample((sides.len(), |rank| sides.row(rank)), FITTED, seed, fit)
                .storing(searched.storage())
                .into()
        });
        let pilot = Pilot::new(sides, &model, settings.radius, host)?;
        // Should an index be needed after all, it is spared a fit of its own.
        if pilot.tails <= SHORT_TAILS && sides.others.is_none() {
            searched.model.get_or_init(|| model.clone());
        }
        let (spectrum, all_pairs) = (pilot.spectrum, sides.pairs() * pilot.price);
        // Through an index, the rows of another set are sketched as queries.
        let unindexed =
            spectrum.building * searched.len() as f64 + (sides.len() - searched.len()) as f64 / 2.0;
        let building = planned.map_or(unindexed * sketching, |_| 0.0);
        let searching = planned.unwrap_or(spectrum.exact * all_pairs);
        let width = Width::leaving(1.0 - settings.recall);
        let trees = spectrum.trees * width.expected_price(sides, prices, levels, pilot.price);
        // The other half is for the audit.
        let has_trees = !is_exact && (is_forced || trees < all_pairs / 2.0);
        let scanning = if has_trees { trees } else { all_pairs };
        // A pilot without a single candidate says little, so the audit is priced as if it had one more.
        let hoped =
            (pilot.candidates + 2.0 / (PILOT as f64).powi(2)) * sides.pairs() / CANDIDATES_A_ROW;
        let audited =
            if has_trees { (ALLOWED / (hoped * (1.0 - settings.recall))).min(1.0) } else { 0.0 };
        let own =
            table + scanning + audited * all_pairs + pilot.candidates * sides.pairs() * CANDIDATE;
        // Giant crowds go into an index either way.
        let rest = 1.0 - pilot.giant;
        let probing =
            if has_trees { spectrum.probing * planned.map_or(1.0, |_| AT_HAND) } else { 1.0 };
        let is_cheaper =
            own < rest * (building + rest * searching * probing) && pilot.crowded <= MOST_CROWDED;

        // A test gets its trees, as if it had many more rows.
        let all_pairs = if is_forced { all_pairs.max(10.0 * trees) } else { all_pairs };
        // An exact join of a share of the rows costs the square of that share.
        let crowds = (searching / trees).sqrt().recip();
        let by_index = if is_forced { f64::INFINITY } else { building + searching };
        let work = prices.multiply_adds(scanning) / sides.len() as f64;
        let quote = Self { model, has_trees, all_pairs, by_index, crowds, work, is_forced };
        Ok((is_forced || is_cheaper).then_some(quote))
    }

    /// The whole join, as `auto` weighs it.
    pub fn load(&self, sides: Sides<'_>) -> Load<'static> {
        let floats = self.model.leading(DEPTH * LEVEL).values.len();
        let load = Load::projecting(sides.len(), self.model.dim(), floats);
        Load { kind: Kind::Radius, rough: Work { scan: self.work, ..load.rough }, ..load }
    }

    /// Whether an exact join of this `share` of the rows costs more than the trees do.
    pub fn are_dear(&self, share: f64) -> bool {
        self.has_trees && share > self.crowds
    }

    /// Whether paying `price` beats an exact join, when a share of the rows is `audited` already.
    pub fn affords(&self, price: f64, audited: f64) -> bool {
        price < self.by_index.min((1.0 - audited) * self.all_pairs)
    }

    /// Whether comparing the pairs that are not `audited` is the cheapest exact join.
    pub fn prefers_all_pairs(&self, audited: f64) -> bool {
        (1.0 - audited) * self.all_pairs <= self.by_index
    }
}

/// What the pairs of some random rows show.
struct Pilot {
    spectrum: &'static Spectrum,
    /// The share of the variance that sketches leave out.
    tails: f64,
    /// Of comparing one pair.
    price: f64,
    /// About the share of all pairs that are candidates outside of crowds.
    candidates: f64,
    /// About the shares of all rows that lie in giant crowds, and in others.
    giant: f64,
    crowded: f64,
}

impl Pilot {
    fn new(sides: Sides<'_>, model: &Model, radius: f32, host: Backend<'_>) -> Result<Self> {
        let Ranked { metric, dim, seed, .. } = *sides.own;
        let backend = Backend { monitor: &host.monitor.silent(), ..host };
        let values =
            with_sample((sides.len(), |rank| sides.row(rank)), PILOT, !seed, |rows| rows.concat());
        let bits = Segment::bits_for(sides.searched().len(), model.dim());
        let is_steep = is_steep(Encoder { model, backend }, &values, bits)?;
        let values = Vectors::new(values, dim)?;
        let some = Sides { own: &Ranked::given(&values, metric, seed), others: None };
        let rows = Sketched::new(some, model, radius, backend, |_| {})?;
        let sum = |of: fn(&Sketch) -> f64| {
            rows.table
                .rows()
                .into_iter()
                .map(|row| of(&rows.table.row(row)[rows.table.levels - 1]))
                .sum::<f64>()
        };

        let counts = Vec::from_iter((0..some.len()).map(|_| AtomicU32::new(0)));
        let count = |pairs: &[Pair]| {
            let rows = pairs.iter().flat_map(|pair| [pair.query, pair.slot]);
            rows.for_each(|row| _ = counts[row as usize].fetch_add(1, Relaxed));
            Ok(())
        };
        let price = rows.scanner().meet(&[some.leaf(some.ranks())], &[], &count)? / some.pairs();
        let counts = Vec::from_iter(counts.into_iter().map(|count| count.into_inner() as usize));
        // A row's candidates in the pilot are fewer by the pilot's share of all rows.
        let crowd = (CROWDED * some.len()).div_ceil(sides.len());
        let giant = crowd.max((GIANT * some.len() as f64) as usize);
        let share = |own: Range<usize>| {
            counts.iter().filter(|count| own.contains(count)).count() as f64 / some.len() as f64
        };
        Ok(Self {
            spectrum: if is_steep { &STEEP } else { &FLAT },
            tails: sum(|last| f64::from(last.tail_reach[0]).powi(2))
                / sum(|last| last.square.into()),
            price,
            candidates: counts.iter().filter(|&&count| count <= crowd).sum::<usize>() as f64
                / 2.0
                / some.pairs(),
            giant: share(giant..usize::MAX),
            crowded: share(crowd..giant),
        })
    }
}
