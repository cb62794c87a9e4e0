// For counts: keeps the hits that are in doubt, and of the sure ones only their number.
//
//     for each hit:
//         if it is sure, add 1 to its query's tally; otherwise keep it
//     then, in a dispatch of its own, for each query whose tally is not 0:
//         keep a sure pair that has the tally in place of a slot
//
// The tallies thus come back among the pairs, and no more is kept than there were hits.

struct Params {
    capacity: u32,
    // 0 in the first dispatch.
    queries: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> hits: array<Pair>;
@group(0) @binding(3) var<storage, read_write> tallies: array<atomic<u32>>;
@group(0) @binding(4) var<storage, read_write> kept: array<Pair>;

fn keep(pair: Pair) {
    kept[atomicAdd(&state.counts[KEPT], 1u)] = pair;
}

@compute @workgroup_size(GROUP_PAIRS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let at = numbered(group) * GROUP_PAIRS + thread;
    if at < params.queries {
        let tally = atomicLoad(&tallies[at]);
        if tally > 0u {
            keep(Pair(at, tally, SURE));
        }
    } else if params.queries == 0u && at < min(atomicLoad(&state.counts[HITS]), params.capacity) {
        let pair = hits[at];
        if pair.square == SURE {
            atomicAdd(&tallies[pair.query], 1u);
        } else {
            keep(pair);
        }
    }
    finish(thread);
}
