// Copies the points of those queries that are rows of one portion, so that a join uploads none.
//
//     for each query whose slot lies in the portion:
//         queries[query] = the point of that slot, as `points.wgsl` or `packed.wgsl` gives it
//
// A workgroup takes one query, so that neighbouring threads copy neighbouring values.

struct Params {
    quads: u32,
    first_slot: u32,
    rows: u32,
    queries: u32,
    // For `packed.wgsl`: the type of the rows, their values, and the scale of points.
    kind: u32,
    values: u32,
    scale: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Each query's slot in the segment.
@group(0) @binding(3) var<storage, read> slots: array<u32>;
@group(0) @binding(4) var<storage, read_write> queries: array<vec4<f32>>;
const NEXT_BINDING = 5u;

@compute @workgroup_size(32)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let query = min(numbered(group), params.queries - 1u);
    // A slot before the portion wraps around and fails too.
    let slot = slots[query] - params.first_slot;
    if slot < params.rows && query == numbered(group) {
        for (var quad = thread; quad < params.quads; quad += 32u) {
            queries[query * params.quads + quad] = point(slot, quad);
        }
    }
    finish(thread);
}
