//! Batches that start early, on a made-up side.

use super::*;
use crate::Device;

const ROWS: usize = 400;
const BATCH: usize = 10;

/// Each row's neighbour is the next live one that is at least two batches later. The distance says
/// whether it was found early.
#[derive(Clone)]
struct Line {
    engine: Engine,
    monitor: Monitor,
    live: Vec<bool>,
    distance: f32,
}

impl Side for Line {
    fn len(&self) -> usize {
        ROWS
    }

    fn engine(&self) -> &Engine {
        &self.engine
    }

    fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    fn is_live(&self, row: usize) -> bool {
        self.live[row]
    }

    fn live(&self) -> usize {
        self.live.iter().filter(|&&is| is).count()
    }

    fn retire(&mut self, rows: &[usize]) {
        rows.iter().for_each(|&row| self.live[row] = false);
    }

    fn neighbors(&self, _: &mut Pace, rows: &[usize]) -> Result<Hits> {
        let mut hits = Hits::default();
        for row in rows {
            let next = (row + 2 * BATCH..ROWS).filter(|&other| self.live[other]).take(1);
            hits.push(next.map(|other| (other as u64, self.distance)));
        }
        Ok(hits)
    }

    fn after(&self, retired: &[usize]) -> Option<Detached> {
        let mut later = Self { distance: 1.0, ..self.clone() };
        later.retire(retired);
        Some(Box::new(move |pace, rows| later.neighbors(pace, rows)))
    }

    fn pace(&self) -> Pace {
        Pace::new(BATCH, BATCH)
    }
}

/// Keeps the pairs, and now and then retires a row that the next batch would have found.
#[derive(Default)]
struct Meddling {
    pairs: Vec<(usize, u64)>,
    early: usize,
}

impl Sink for Meddling {
    type Error = Error;

    fn take(&mut self, side: &mut impl Side, rows: &[usize], hits: Hits) -> Result<()> {
        for (&row, near) in rows.iter().zip(hits.iter()) {
            self.early += near.distances().iter().sum::<f32>() as usize;
            self.pairs.extend(near.map(|hit| (row, hit.id)));
            if row % 100 == 50 {
                side.retire(&[row + 3 * BATCH + 5]);
            }
        }
        Ok(())
    }
}

#[test]
fn an_early_batch_counts_only_if_the_sink_has_changed_nothing() {
    let [cpu, gpu] = [Device::Cpu, Device::Gpu].map(|device| {
        let (engine, monitor) = (device.into(), Monitor::new());
        let mut side = Line { engine, monitor, live: vec![true; ROWS], distance: 0.0 };
        let mut sink = Meddling::default();
        join(0..ROWS, &mut side, &mut sink).map(|()| sink).unwrap()
    });
    assert_eq!(gpu.pairs, cpu.pairs);
    assert!(cpu.early == 0 && gpu.early > ROWS / 2, "{}", gpu.early);
}
