//! The table that helps to choose a radius.

use std::io::Write;

use qsrank::{Index, Search, Vectors};

use crate::console;
use crate::failure::{Failure, Outcome};
use crate::options::OutputOptions;

/// The mean numbers of neighbours that the table aims at.
const TARGETS: [f64; 5] = [0.01, 0.1, 1.0, 10.0, 100.0];
/// The vectors whose neighbours are counted.
const SAMPLE: usize = 2000;
/// About as many queries as the whole table takes.
pub const QUERIES: usize = 3 * TARGETS.len() * SAMPLE;
/// So many are counted first, and the sample shrinks if it would have more pairs than this.
const PILOT: usize = 32;
const MOST_PAIRS: usize = 10_000_000;

/// Prints radii with the neighbours that they give `queries`, or else the rows themselves.
/// That is a failure if `output` names a file, which stays unwritten.
pub fn show(
    index: &Index,
    queries: Option<&Vectors<'_>>,
    among: Option<&[u64]>,
    output: &OutputOptions,
) -> Outcome {
    print(index, queries, among)?;
    match &output.output {
        Some(path) => {
            Err(Failure::new(format_args!("give a --radius to write {}", path.display())))
        }
        None => Ok(()),
    }
}

fn print(index: &Index, queries: Option<&Vectors<'_>>, among: Option<&[u64]>) -> Outcome {
    let ids = index.ids();
    let rows = among.map_or(ids.len(), <[u64]>::len);
    let (count, own) = queries.map_or((rows, 1), |queries| (queries.len(), 0));
    if count == 0 || rows <= own {
        return Err(Failure::new("give a --radius: there are too few vectors to suggest one"));
    }
    let vector =
        |at: usize| queries.map_or_else(|| index.get(ids[at]), |queries| Some(queries.row(at)));
    let taken = count.min(SAMPLE);
    let sample = |taken: usize| {
        let vectors = (0..taken).filter_map(|at| vector(at * count / taken));
        Vectors::new(vectors.flatten().copied().collect::<Vec<f32>>(), index.dimensions())
    };
    let search = |taken| {
        sample(taken).map(|sample| among.into_iter().fold(index.search(sample), Search::among))
    };

    let mut table = format!("{:>12} {:>16} {:>10}\n", "radius", "mean neighbours", "with any");
    let mut previous = None;
    for target in TARGETS.into_iter().filter(|&target| target <= (rows - own) as f64) {
        let radius = match queries {
            Some(_) => search(taken)?.suggest_radius(target)?,
            None => index.suggest_radius(target)?,
        };
        // Four digits, rounded up, so that the pair at that very distance stays inside.
        let radius = format!("{:.3e}", f64::from(radius) * 1.0005).parse().unwrap_or(radius);
        if previous.replace(radius) != Some(radius) {
            let pilot = taken.min(PILOT);
            let pairs: u64 = search(pilot)?.radius(radius).counts()?.iter().sum();
            let taken = (MOST_PAIRS * pilot / (pairs as usize).max(1)).clamp(pilot, taken);
            let counts = search(taken)?.radius(radius).counts()?;
            let mean = counts.iter().sum::<u64>() as f64 / taken as f64 - own as f64;
            let any =
                counts.iter().filter(|&&count| count > own as u64).count() as f64 / taken as f64;
            let radius = if radius == 0.0 || (1e-4..1e9).contains(&radius) {
                format!("{radius}")
            } else {
                format!("{radius:e}")
            };
            table += &format!("{radius:>12} {mean:>16.2} {:>9.1}%\n", 100.0 * any);
        }
    }
    std::io::stdout().write_all(table.as_bytes())?;
    console::say(format_args!(
        "No radius was given. These are counts for up to {taken} vectors; choose one with --radius."
    ));
    Ok(())
}
