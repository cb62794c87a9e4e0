//! Where rows come to in a tree, on the host and on a device.

use rand::RngExt;

use super::*;
use crate::encode::Encoder;
use crate::model::Model;
use crate::storage::Values;
use crate::{Engine, Metric, Monitor};

/// Where `rows` of 40 such `value`s come to in a tree with this number of `leaves`.
fn descent(rows: usize, value: impl FnMut(usize) -> f32, leaves: usize, whitened: bool) -> Descent {
    let values = Vec::from_iter((0..40 * rows).map(value));
    let model = Model::fit(Metric::L2, 40, &Vec::from_iter(values.chunks(40)), rows, 0);
    let descend = |backend: Backend<'_>| {
        let row = |at| Values::from(&values[..]).row(at, 40);
        let table = &Encoder { model: &model, backend }.table(rows, row, (2, None), |_| {})?;
        let view = if whitened { View::Whitened } else { View::Plain };
        let fitting = Fitting { leaves, rounds: &[0.5, 1.0], depth: 2, view };
        let tree = CellTree::fit((backend, &model.sketcher), (table, &table.rows()), fitting)?;
        assert_eq!(tree.leaves.len(), leaves);
        tree.descend(
            backend,
            (table, table.rows()),
            Beam { branches: Spread::first(3), leaves: Spread::first(2) },
        )
    };
    Engine::default().on_host(&Monitor::new(), descend).unwrap()
}

#[test]
fn each_row_has_one_home_among_its_leaves_and_those_are_even() {
    for (leaves, visits, whitened) in [(100, 2, false), (700, 6, false), (700, 6, true)] {
        let mut random = crate::model::random(1);
        let descent = descent(14_000, |_| random.random_range(-1.0..1.0), leaves, whitened);
        let mut at_home = descent.homes().concat();
        at_home.sort_unstable();
        assert!(at_home.into_iter().eq(0..14_000));
        let sizes = || descent.members.iter().map(Vec::len);
        assert!(descent.members.iter().all(|rows| rows.is_sorted_by(|a, b| a < b)));
        assert_eq!((sizes().count(), sizes().sum()), (leaves, 14_000 * visits));
        assert!(sizes().max() < Some(3 * 14_000 * visits / leaves), "{:?}", sizes().max());
    }
}

#[test]
#[cfg(feature = "gpu")]
fn a_device_fits_the_host_s_tree_and_sorts_rows_into_the_same_leaves() {
    let (gpu, mut random) = (crate::Gpu::shared().unwrap(), crate::model::random(1));
    let values = Vec::from_iter((0..40 * 3000).map(|_| random.random_range(-1.0..1.0)));
    let model = Model::fit(Metric::L2, 40, &Vec::from_iter(values.chunks(40)), 3000, 0);
    let both = |host: Backend<'_>| {
        let row = |at| Values::from(&values[..]).row(at, 40);
        let table =
            &Encoder { model: &model, backend: host }.table(3000, row, (2, None), |_| {})?;
        let run = |backend: Backend<'_>, view: View| {
            let fitting = Fitting { leaves: 600, rounds: &[0.5, 1.0], depth: 2, view };
            let beam = Beam { branches: Spread::first(3), leaves: Spread::first(2) };
            let device = (backend, &model.sketcher);
            let mut tree = CellTree::fit(device, (table, &table.rows()), fitting)?;
            let descent = tree.descend(backend, (table, table.rows()), beam)?;
            tree.recentre(device, table, &descent)?;
            let centres = bytemuck::cast_slice::<_, u8>(&tree.leaves.concat()).to_vec();
            Result::<_>::Ok((descent.homes(), descent.members, centres))
        };
        // With a route, even the smallest node goes to the device.
        let route = Some(crate::engine::Route::Leaves);
        let device = Backend { stages: &gpu, route, ..host };
        for view in [View::Plain, View::Whitened] {
            assert!(run(host, view)? == run(device, view)?);
        }
        Ok(())
    };
    Engine::default().on_host(&Monitor::new(), both).unwrap();
}

#[test]
fn copies_share_their_home_however_many_leaves_there_are() {
    for (leaves, whitened) in [(40, true), (3000, false), (3000, true)] {
        let descent =
            descent(3000, |at| (at % 40 + at / 40 / 2990 * at % 7) as f32, leaves, whitened);
        assert!((0..2990).all(|row| descent.home(row).cell == descent.home(0).cell));
    }
}
