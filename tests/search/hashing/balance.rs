//! How evenly the methods fill their buckets.

use qsrank::hashing::{Balance, HashIndex, Items, Method};
use rand::RngExt;

use crate::data::{self, Data, from_fn};

fn gaussian(rows: usize) -> Data {
    let mut random = data::random(1);
    from_fn(rows, 4, |_, axis| {
        let (u, v): (f32, f32) = random.random();
        (-2.0 * (1.0 - u).ln()).sqrt() * (std::f32::consts::TAU * v).cos() * (1 + axis) as f32
    })
}

fn balance(method: Method, rows: &Data) -> Balance {
    HashIndex::builder(method).buckets(16).build(rows).unwrap().balance()
}

#[test]
fn the_scaled_sigmoid_balances_gaussian_rows() {
    // Without the factor 1.702 the middle buckets would hold 1.6 times their share.
    let found = balance(Method::Pch, &gaussian(16_000));
    assert!(found.gini < 0.06 && found.largest < 1200.0 && found.non_empty == 16.0, "{found:?}");
}

#[test]
fn only_quantiles_balance_skewed_rows() {
    let rows = data::map(&gaussian(16_000), |_, x| (x / 4.0).exp());
    let [plain, adaptive] = [Method::Pch, Method::AdaptivePch].map(|method| balance(method, &rows));
    assert!(plain.gini > 0.2 && plain.largest > 1800.0, "{plain:?}");
    assert!(adaptive.gini < 0.02 && adaptive.largest < 1100.0, "{adaptive:?}");
}

#[test]
fn the_figures_of_a_known_table() {
    // Two sampled bits of equal bits: three rows in one bucket, one in another, and two empty.
    let builder = HashIndex::builder(Method::BitSampling).tables(2).functions(2);
    let found = builder.build(Items::bits(&[0, 0, 0, 255], 1).unwrap()).unwrap().balance();
    assert_eq!((found.gini, found.largest, found.non_empty), (0.625, 3.0, 2.0));
}

#[test]
fn each_bit_of_rmmh_halves_its_sample() {
    let rows = data::uniform(32, 50, 2);
    let cells = HashIndex::builder(Method::Rmmh)
        .tables(4)
        .functions(5)
        .fit(&rows)
        .unwrap()
        .hash(&rows)
        .unwrap();
    let bit = |bit: usize| Vec::from_iter(cells.iter().skip(bit).step_by(20).copied());
    assert!(
        (0..20).all(|at| bit(at).iter().sum::<u32>() == 16) && (1..20).all(|at| bit(at) != bit(0))
    );
}
