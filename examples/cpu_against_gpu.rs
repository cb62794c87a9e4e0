//! Runs one search on the CPU and on the GPU, and shows where each spends its time.

mod data;

use std::time::Instant;

use qsrank::{Device, Index, Monitor};

fn main() -> qsrank::Result<()> {
    let (index, queries) = (Index::new(data::vectors(200_000, 0)?)?, data::vectors(2000, 1)?);
    let radius = index.suggest_radius(10.0)?;
    let mut answers = Vec::new();
    for device in [Device::Cpu, Device::Gpu] {
        let search = index.search(&queries).radius(radius).device(device);
        // The first search also plans, compiles the shaders and uploads the rows.
        search.clone().run()?;
        let (monitor, start) = (Monitor::new().with_stats(), Instant::now());
        answers.push(search.monitor(&monitor).run()?);
        let speed = queries.len() as f64 / start.elapsed().as_secs_f64();
        println!("{}\n{speed:.0} queries a second\n", monitor.stats());
    }
    assert_eq!(answers[0], answers[1]);
    println!("both found the same {} hits", answers[0].ids().len());
    Ok(())
}
