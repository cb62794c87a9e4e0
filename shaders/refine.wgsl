// Squared distances of the candidates, from the full points of `points.wgsl` or `packed.wgsl`.
//
//     for each candidate pair:
//         square = sum over i of (row's point[i] - query's point[i])^2
//         list the pair if square <= its query's outer limit, and as SURE if it is within the inner one
//
// Candidates lie anywhere in memory, so eight threads share a pair and read consecutive values, 128
// bytes of f32 at a time. For k-NN a hit also lowers the minimum of its class of slots, from which
// `thresholds.wgsl` narrows the limit without a sorted list of neighbours.

struct Params {
    // The first of the rows and of the queries that are bound, and their numbers. Other pairs are left
    // to other dispatches.
    first: vec2<u32>,
    bound: vec2<u32>,
    // Which count has the number of the candidates, and that number if the host has listed them.
    counted: u32,
    count: u32,
    // The dimensions in groups of four; the host pads with zeros.
    quads: u32,
    // For the minima of `thresholds.wgsl`: their classes or 0, the queries, and the portion's
    // first slot.
    classes: u32,
    queries: u32,
    first_slot: u32,
    // For `packed.wgsl`: the type of the rows, their values, and the scale of points.
    kind: u32,
    values: u32,
    scale: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(3) var<storage, read> queries: array<vec4<f32>>;
@group(0) @binding(4) var<storage, read> limits: array<Limit>;
@group(0) @binding(5) var<storage, read> candidates: array<Pair>;
@group(0) @binding(6) var<storage, read_write> hits: array<Pair>;
@group(0) @binding(7) var<storage, read_write> minima: array<atomic<u32>>;
const NEXT_BINDING = 8u;

var<workgroup> partial: array<f32, 8u * GROUP_PAIRS>;

@compute @workgroup_size(8u * GROUP_PAIRS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let count = params.count + atomicLoad(&state.counts[params.counted]);
    let at = numbered(group) * GROUP_PAIRS + thread / 8u;
    var pair = candidates[select(0u, at, at < count)];
    // One before the first wraps around and fails too.
    let own = vec2(pair.slot, pair.query) - params.first;
    let is_due = at < count && all(own < params.bound);
    var sums = vec4(0.0);
    for (var quad = thread % 8u; quad < params.quads && is_due; quad += 8u) {
        let gap = point(own.x, quad) - queries[own.y * params.quads + quad];
        sums += gap * gap;
    }
    partial[thread] = dot(sums, vec4(1.0));
    workgroupBarrier();
    if thread % 8u == 0u && is_due {
        for (var lane = 0u; lane < 8u; lane++) {
            pair.square += partial[thread + lane];
        }
        if pair.square <= limits[own.y].outer {
            let square = select(pair.square, SURE, pair.square <= limits[own.y].inner);
            hits[atomicAdd(&state.counts[HITS], 1u)] = Pair(pair.query, pair.slot, square);
            if params.classes > 0u {
                let lane = (params.first_slot + pair.slot) % params.classes;
                atomicMin(&minima[lane * params.queries + pair.query], bitcast<u32>(pair.square));
            }
        }
    }
    finish(thread);
}
