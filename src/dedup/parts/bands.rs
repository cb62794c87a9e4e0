//! Linking the rows that share a bucket of a hashing method, one table at a time.

use rayon::prelude::*;

use super::driver::Driver;
use super::shelf::Shelf;
use crate::Result;
use crate::dedup::store::all;
use crate::hashing::Hasher;
use crate::memory::{self, temporary};
use crate::spool::Spool;

/// The hash values that are held at a time, and the addresses that are read. Reasoned.
const VALUES: usize = 1 << 20;

/// Links the candidates of `hasher` in the forest of `driver`.
pub(in crate::dedup) fn candidates(
    driver: &mut Driver<'_>,
    shelf: &Shelf<'_>,
    hasher: &Hasher,
) -> Result<()> {
    let (monitor, tables, len) = (&driver.settings.monitor, hasher.tables(), driver.order.len());
    let mut rows = driver.order.to_vec();
    rows.sort_unstable();
    memory::check_room(len * tables * size_of::<u64>())?;
    let (spool, mut done) = (Spool::<u64>::blank(len * tables).map_err(temporary)?, 0);
    monitor.phase("hashing");
    for block in driver.blocks(&rows) {
        for some in block.chunks(VALUES.div_ceil(tables * hasher.functions())) {
            monitor.check()?;
            let addresses = hasher.addresses(shelf.at(some)?.items(&all(some.len()))?)?;
            for table in 0..tables {
                let own = Vec::from_iter(addresses.iter().skip(table).step_by(tables).copied());
                spool.put(table * len + done, &own).map_err(temporary)?;
            }
            done += some.len();
            monitor.report(done, len);
        }
    }
    monitor.phase("sorting");
    let mut keyed = Vec::with_capacity(len);
    for table in 0..tables {
        keyed.clear();
        for (some, first) in rows.chunks(VALUES).zip((table * len..).step_by(VALUES)) {
            let addresses = spool.read(first..first + some.len()).map_err(temporary)?;
            keyed.extend(addresses.into_iter().zip(some.iter().copied()));
        }
        let sort = |_: crate::engine::Backend<'_>| {
            keyed.par_sort_unstable_by_key(|(address, _)| *address);
            Ok(())
        };
        driver.settings.engine.on_host(monitor, sort)?;
        for pair in keyed.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
            driver.state.link(pair[0].1, pair[1].1);
        }
        monitor.report(table + 1, tables);
    }
    Ok(())
}
