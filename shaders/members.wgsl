// Sorts the rows of a node into its cells, from the marks that `best.wgsl` has left.
//
//     for each cell:
//         start where the cells before it end
//         list the numbers of the rows whose bits are set, in their order
//
// Bits are in order whichever thread set them, so the lists are the host's on every device. A workgroup
// takes one cell, and a thread one stretch of its bits, which it goes through twice: to count, and to list.

struct Params {
    rows: u32,
    cells: u32,
    // Where the node starts in `marks`, in `numbers` and in `output`.
    first_mark: u32,
    first_row: u32,
    first: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> marks: array<u32>;
@group(0) @binding(3) var<storage, read> numbers: array<u32>;
// Where each cell's list ends among the lists, and then those.
@group(0) @binding(4) var<storage, read_write> output: array<u32>;

// For each thread: its share of the sizes of the earlier cells, and its own rows.
var<workgroup> counts: array<vec2<u32>, 64>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let words = (params.rows + 31u) / 32u;
    let bits = params.first_mark + params.cells + group.x * words;
    let own = min(vec2(thread, thread + 1u) * ((words + 63u) / 64u), vec2(words));
    var count = vec2(0u);
    for (var cell = thread; cell < group.x; cell += 64u) {
        count.x += marks[params.first_mark + cell];
    }
    for (var word = own.x; word < own.y; word++) {
        count.y += countOneBits(marks[bits + word]);
    }
    counts[thread] = count;
    workgroupBarrier();
    var at = 0u;
    for (var other = 0u; other < 64u; other++) {
        at += counts[other].x + select(0u, counts[other].y, other < thread);
    }
    for (var word = own.x; word < own.y; word++) {
        for (var rest = marks[bits + word]; rest != 0u; rest &= rest - 1u) {
            output[params.first + params.cells + at] = numbers[params.first_row + 32u * word + firstTrailingBit(rest)];
            at++;
        }
    }
    if thread == 63u {
        output[params.first + group.x] = at;
    }
    finish(thread);
}
