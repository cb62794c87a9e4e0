//! Times one radius search for each line of standard input, and prints its seconds and hits.
//!
//! `parts/ecosystem.py` starts this with: INDEX QUERIES RADIUS. The queries are raw f32 values.

use std::error::Error;
use std::time::Instant;

use qsrank::{Device, Index, Vectors};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [index, queries, radius] = &arguments[..] else {
        return Err("expected INDEX QUERIES RADIUS".into());
    };
    let (mut index, bytes) = (Index::load(index)?, std::fs::read(queries)?);
    index.set_device(Device::Cpu);
    let values: Vec<f32> = bytes.as_chunks().0.iter().copied().map(f32::from_ne_bytes).collect();
    let queries = Vectors::new(values, index.dimensions())?;
    let radius = radius.parse()?;
    for line in std::io::stdin().lines() {
        line?;
        let start = Instant::now();
        let hits = index.radius_search(&queries, radius)?;
        println!("{} {}", start.elapsed().as_secs_f64(), hits.ids().len());
    }
    Ok(())
}
