//! Hands batches to the GPU as futures, and prepares the next batch while one runs.

mod data;

use qsrank::{Device, Engine, Gpu, Index};

fn main() -> qsrank::Result<()> {
    pollster::block_on(async {
        // A program with a wgpu device of its own would call `Gpu::from_device` here.
        let gpu = Gpu::shared_async().await?.memory_budget(512 << 20);
        println!("on {}", gpu.info());
        let builder = Index::builder().device(Engine::new(Device::Gpu).gpu(gpu));
        let index = builder.build_async(data::vectors(50_000, 0)?).await?;
        let radius = index.suggest_radius(5.0)?;

        let mut queries = data::vectors(1000, 1)?;
        for batch in 1..=4 {
            let pending = index.search(&queries).radius(radius).run_async();
            queries = data::vectors(1000, batch + 1)?;
            println!("batch {batch}: {} hits", pending.await?.ids().len());
        }
        Ok(())
    })
}
