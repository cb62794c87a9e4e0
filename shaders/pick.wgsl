// Lays out some rows of a table of sketches for a scan, so that only their numbers have to go up.
//
//     for each wanted row that lies in this portion of the table, and each of its levels:
//         put the level in its place, as `as_queries.wgsl` or `as_slabs.wgsl` does
//
// A thread takes one level, so that neighbouring threads read neighbouring sketches.

struct Params {
    wanted: u32,
    depth: u32,
    // The portion's first row and their number, and the levels that each has.
    first_row: u32,
    rows: u32,
    levels: u32,
    // For queries: the logarithm of each level's weight in four bits, and its share of the reach.
    shifts: u32,
    shares: array<vec4<f32>, 2>,
}

@group(0) @binding(0) var<uniform> params: Params;
// As the host keeps them: the terms are tail and reach in 16 bits each, and then the threshold.
@group(0) @binding(2) var<storage, read> table: array<Sketch>;
@group(0) @binding(3) var<storage, read> numbers: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let item = numbered(group) * 64u + thread;
    let at = item / params.depth;
    let level = item % params.depth;
    // A row before the portion wraps around and fails too.
    let row = numbers[min(at, params.wanted - 1u)] - params.first_row;
    if at < params.wanted && row < params.rows {
        put(at, level, table[row * params.levels + level]);
    }
    finish(thread);
}
