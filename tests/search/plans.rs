//! Plans and filters as a service uses them: made once, saved, and used for many searches.

use qsrank::Metric::L2;
use qsrank::{Device, Index, Plan, Route};

use crate::bad_input::assert_error;
use crate::data::{clustered, pick};
use crate::engines;
use crate::reference;

const RADIUS: f32 = 0.42;

fn index(route: Route) -> Index {
    engines::build(L2, &clustered(30_000, 40, 1), &engines::on(Device::Cpu, route))
}

#[test]
fn a_saved_plan_gives_the_same_hits_on_every_load_of_its_index() {
    let (folder, queries) = (tempfile::tempdir().unwrap(), clustered(1000, 40, 2));
    let [rows, file] = ["rows.qsr", "plan"].map(|name| folder.path().join(name));
    for index in [Route::Signs, Route::Cells].map(index) {
        std::fs::remove_file(&rows).ok();
        index.save(&rows).unwrap();
        for plan in [index.plan(0.9).radius(RADIUS), index.plan(0.9).nearest(5)] {
            let plan = plan.build().unwrap();
            plan.save(&file).unwrap();
            let (loaded, opened) = (Plan::load(&file).unwrap(), Index::load(&rows).unwrap());
            let hits = opened.search(&queries).plan(&loaded).device(Device::Cpu).run().unwrap();
            assert!(!hits.is_exact() && hits == index.search(&queries).plan(&plan).run().unwrap());
            assert_eq!(loaded.to_bytes(), plan.to_bytes());
        }
    }
}

#[test]
fn a_plan_does_not_depend_on_earlier_calls() {
    let (fresh, used) = (index(Route::Signs), index(Route::Signs));
    used.join(RADIUS).recall(0.8).run().unwrap();
    used.search(clustered(12_000, 40, 3)).radius(RADIUS).recall(0.8).run().unwrap();
    let [a, b] = [fresh, used].map(|index| index.plan(0.8).radius(RADIUS).build().unwrap());
    assert!(!a.is_exact() && a.to_bytes() == b.to_bytes());
}

#[test]
fn nothing_beside_a_plan_is_dropped_in_silence() {
    let index = Index::new(&[[0.0], [1.0], [2.0]]).unwrap();
    let plan = |radius| index.plan(0.9).radius(radius).build().unwrap();
    let search = || index.search(&[0.0]);
    for other in
        [search().radius(2.0), search().nearest(1), search().recall(0.8), search().radii(&[1.0])]
    {
        assert_error(other.plan(&plan(1.0)).run(), "cannot change its radius, k or recall");
    }
    assert_eq!(search().radius(1.0).recall(0.9).plan(&plan(1.0)).run().unwrap().ids(), [0, 1]);
    assert_eq!(search().plan(&plan(1.0)).plan(&plan(0.5)).run().unwrap().ids(), [0]);
}

/// The `bytes` of a plan with another word `at` some place, and the checksum that goes with that.
pub fn forged(bytes: &[u8], at: usize, word: u64) -> Vec<u8> {
    let (mut forged, end) = (bytes.to_vec(), bytes.len() - 8);
    forged[8 * at..][..8].copy_from_slice(&word.to_le_bytes());
    assert!(forged == bytes || Plan::from_bytes(&forged).is_err());
    let sum = twox_hash::XxHash3_64::oneshot(&forged[..end]);
    forged[end..].copy_from_slice(&sum.to_le_bytes());
    forged
}

/// Those that are taken, of many forgeries of a plan's `bytes`.
fn forgeries(bytes: &[u8]) -> impl Iterator<Item = Plan> {
    let words = [0, 1, 3, 40, u64::MAX, 1e-300f64.to_bits(), 1e300f64.to_bits()];
    let all =
        (7..bytes.len() / 8 - 1).flat_map(move |at| words.map(|word| forged(bytes, at, word)));
    all.filter_map(|bytes| Plan::from_bytes(&bytes).ok())
}

#[test]
fn a_damaged_plan_is_refused_and_a_forged_one_does_no_harm() {
    let (index, queries) = (index(Route::Signs), clustered(20, 40, 2));
    let bytes = index.plan(0.9).radius(RADIUS).build().unwrap().to_bytes();
    assert_error(Plan::from_bytes(b""), "is not a plan");
    assert_error(Plan::from_bytes(&bytes[..bytes.len() - 8]), "damaged");
    assert_error(Plan::load(file!()), "plans.rs: is not a plan");
    for at in [10, 11] {
        assert_error(Plan::from_bytes(&forged(&bytes, at, (-5f64).to_bits())), "damaged");
    }
    let exact = index.radius_search(&queries, RADIUS).unwrap();
    for plan in forgeries(&bytes) {
        crate::recall::recall(&index.search(&queries).plan(&plan).run().unwrap(), &exact);
    }
}

/// It is for the three nearest rows, on residual signs, and probes all cells of its index.
#[test]
fn a_plan_of_version_1_opens_whole() {
    let bytes = include_bytes!("../data/plan-1.qsp");
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/format-2-second-copy.qsr");
    let (plan, index) = (Plan::from_bytes(bytes).unwrap(), Index::load(path).unwrap());
    assert_eq!(plan.to_bytes(), bytes);
    let query = index.get(index.ids()[0]).unwrap().to_vec();
    let search = |plan: &Plan| {
        let engine = engines::on(Device::Cpu, Route::Cells);
        index.search(&query[..]).plan(plan).device(engine).run().unwrap()
    };
    assert!(!search(&plan).is_exact() && search(&plan) == index.knn(&query[..], 3).unwrap());
    assert!(forgeries(bytes).all(|plan| search(&plan).ids().len() <= 3));
}

#[test]
fn a_subset_answers_as_the_filter_does() {
    let (rows, queries) = (clustered(3000, 20, 1), clustered(30, 20, 2));
    let mut index = Index::new(pick(&rows, 0..2500)).unwrap();
    index.add(pick(&rows, 2500..3000)).unwrap();
    index.remove(&[0, 2600]).unwrap();
    for keeps in
        [|id| id % 7 == 0, |id| id % 7 != 0, |id| id > 2700, |_| false] as [fn(u64) -> bool; 4]
    {
        let ids = Vec::from_iter((0..4000).filter(|&id| keeps(id)));
        let subset = index.subset(&ids).unwrap();
        assert!(subset.ids().into_iter().eq(index.ids().into_iter().filter(|&id| keeps(id))));
        engines::check_index(&subset, &rows, &queries, RADIUS, &[Device::Cpu.into()]);
        let among = index.search(&queries).nearest(3).among(&ids).run().unwrap();
        assert_eq!(reference::lists(&subset.knn(&queries, 3).unwrap()), reference::lists(&among));
    }
    assert_eq!(index.len(), 2998);
}
