// Squared distances of the candidates, from the full points. Eight threads share a pair, so that
// together they read 128 consecutive bytes at a time.

struct Params {
    // The dimensions in groups of four; the host pads with zeros.
    quads: u32,
    count: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> rows: array<vec4<f32>>;
@group(0) @binding(3) var<storage, read> queries: array<vec4<f32>>;
// For each query, the largest squared distance that a hit can have.
@group(0) @binding(4) var<storage, read> bounds: array<f32>;
@group(0) @binding(5) var<storage, read> candidates: array<Pair>;
@group(0) @binding(6) var<storage, read_write> hits: array<Pair>;

var<workgroup> partial: array<f32, 256>;

@compute @workgroup_size(256)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    // The candidates come either from the scan, which counts them, or from the host.
    let count = params.count + atomicLoad(&state.candidates);
    let at = group.x * 32u + thread / 8u;
    var pair = candidates[min(at, count - 1u)];
    var sums = vec4(0.0);
    for (var quad = thread % 8u; quad < params.quads; quad += 8u) {
        let gap = rows[pair.slot * params.quads + quad] - queries[pair.query * params.quads + quad];
        sums += gap * gap;
    }
    partial[thread] = dot(sums, vec4(1.0));
    workgroupBarrier();
    if thread % 8u == 0u && at < count {
        for (var lane = 0u; lane < 8u; lane++) {
            pair.square += partial[thread + lane];
        }
        if pair.square <= bounds[pair.query] {
            hits[atomicAdd(&state.hits, 1u)] = pair;
        }
    }
    finish(thread);
}
