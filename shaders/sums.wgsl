// The sums of k-means, from the sketches of a table. They are of integers, and so the host's own.
//
//     for each run of the rows of a cell, and each byte of the first levels:
//         add up that byte of those rows that lie in this portion of the table
//
// A workgroup takes one run, and a thread one word of one level, so that a row is read in one go.

struct Params {
    depth: u32,
    // The portion's first row and their number, and the levels that each has.
    first_row: u32,
    rows: u32,
    levels: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// A level has 16 words, of which the first 8 are its bytes.
@group(0) @binding(2) var<storage, read> table: array<u32>;
@group(0) @binding(3) var<storage, read> numbers: array<u32>;
// Where each run starts and ends in those.
@group(0) @binding(4) var<storage, read> runs: array<vec2<u32>>;
@group(0) @binding(5) var<storage, read_write> sums: array<vec4<i32>>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    if thread < 8u * params.depth {
        let out = 8u * params.depth * group.x + thread;
        // Each later portion adds to what the first has written.
        var sum = select(sums[out], vec4(0), params.first_row == 0u);
        let run = runs[group.x];
        for (var at = run.x; at < run.y; at++) {
            // A row before the portion wraps around and fails too.
            let row = numbers[at] - params.first_row;
            if row < params.rows {
                sum += bytes_of(table[16u * (row * params.levels + thread / 8u) + thread % 8u]);
            }
        }
        sums[out] = sum;
    }
    finish(thread);
}
