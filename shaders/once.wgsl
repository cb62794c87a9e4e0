// In a self-join, drops the candidates that another query lists, before they are refined.
//
//     for each candidate:
//         keep it unless its row is one of the queries, and ranks no higher than its own query
//
// So no row meets itself either. A thread takes one candidate, and looks for its row by bisection.

struct Params {
    capacity: u32,
    queries: u32,
    // That of the portion.
    first_slot: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// The rising slots of the queries, and then their ranks.
@group(0) @binding(2) var<storage, read> numbers: array<u32>;
@group(0) @binding(3) var<storage, read> candidates: array<Pair>;
@group(0) @binding(4) var<storage, read_write> kept: array<Pair>;

fn is_listed(pair: Pair) -> bool {
    let slot = params.first_slot + pair.slot;
    var at = 0u;
    for (var left = params.queries; left > 1u; left -= left / 2u) {
        at += select(0u, left / 2u, numbers[at + left / 2u] <= slot);
    }
    return numbers[at] != slot || numbers[params.queries + at] > numbers[params.queries + pair.query];
}

@compute @workgroup_size(GROUP_PAIRS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let at = numbered(group) * GROUP_PAIRS + thread;
    if at < min(atomicLoad(&state.counts[CANDIDATES]), params.capacity) {
        let pair = candidates[at];
        if is_listed(pair) {
            kept[atomicAdd(&state.counts[KEPT], 1u)] = pair;
        }
    }
    finish(thread);
}
