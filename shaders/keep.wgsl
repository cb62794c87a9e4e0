// For k-NN: drops the hits that the narrowed limits have overtaken, so that few travel to the host.
//
//     for each hit:
//         keep it if its square <= its query's limit
//
// A thread takes one hit. There is no trick.

struct Params {
    capacity: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> limits: array<Limit>;
@group(0) @binding(3) var<storage, read> hits: array<Pair>;
@group(0) @binding(4) var<storage, read_write> kept: array<Pair>;

@compute @workgroup_size(GROUP_PAIRS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let at = numbered(group) * GROUP_PAIRS + thread;
    if at < min(atomicLoad(&state.counts[HITS]), params.capacity) {
        let pair = hits[at];
        if pair.square <= limits[pair.query].outer {
            kept[atomicAdd(&state.counts[KEPT], 1u)] = pair;
        }
    }
    finish(thread);
}
