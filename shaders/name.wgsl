// Gives the candidates of a scan within leaves the numbers that their rows have in the table.
//
//     for each candidate:
//         keep it if its visitor is to meet its row
//
// A peer meets only the rows before itself, but the scan takes whole pieces. A thread takes one
// candidate.

struct Params {
    capacity: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> rows: array<u32>;
@group(0) @binding(3) var<storage, read> visitors: array<u32>;
// For each visitor, the first row that it does not meet.
@group(0) @binding(4) var<storage, read> ends: array<u32>;
@group(0) @binding(5) var<storage, read> candidates: array<Pair>;
@group(0) @binding(6) var<storage, read_write> kept: array<Pair>;

@compute @workgroup_size(GROUP_PAIRS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let at = numbered(group) * GROUP_PAIRS + thread;
    if at < min(atomicLoad(&state.counts[CANDIDATES]), params.capacity) {
        let pair = candidates[at];
        if rows[pair.slot] < ends[pair.query] {
            kept[atomicAdd(&state.counts[KEPT], 1u)] = Pair(visitors[pair.query], rows[pair.slot], 0.0);
        }
    }
    finish(thread);
}
