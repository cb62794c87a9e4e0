// Makes queries of the sketches of some rows of one portion, as `Sketcher::stored` does on the host.
//
//     for each query whose slot lies in the portion, and each level:
//         copy the row's bytes, tail and error from its slab
//         square = the weighted squares of all bytes so far, plus that of the tail
//
// A thread takes one query. The slots rise, so neighbouring threads mostly read the same lines.

struct Params {
    queries: u32,
    depth: u32,
    // The portion's first slot and its rows.
    first_slot: u32,
    rows: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(3) var<storage, read> slots: array<u32>;
@group(0) @binding(4) var<storage, read> weights: array<i32>;
@group(0) @binding(5) var<storage, read_write> queries: array<Sketch>;

// Picks without an index, which would take the vector out of its registers.
fn own(four: vec4<u32>, slot: u32) -> u32 {
    let two = select(four.xy, four.zw, (slot & 2u) != 0u);
    return select(two.x, two.y, (slot & 1u) != 0u);
}

fn four_words(at: u32, slot: u32) -> vec4<u32> {
    return vec4(own(word(at, 0u), slot), own(word(at, 1u), slot), own(word(at, 2u), slot), own(word(at, 3u), slot));
}

fn squares(words: vec4<u32>) -> i32 {
    let a = bytes_of(words.x);
    let b = bytes_of(words.y);
    let c = bytes_of(words.z);
    let d = bytes_of(words.w);
    return dot(a, a) + dot(b, b) + dot(c, c) + dot(d, d);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let query = numbered(group) * 64u + thread;
    // A slot before the portion wraps around and fails too.
    let slot = slots[min(query, params.queries - 1u)] - params.first_slot;
    if query < params.queries && slot < params.rows {
        var square = 0;
        for (var level = 0u; level < params.depth; level++) {
            let at = place(level, (params.rows + BLOCK - 1u) / BLOCK, slot);
            let front = four_words(half_at(at, 0u), slot);
            let back = four_words(half_at(at, 1u), slot);
            let both = own(tails_and_errors(at), slot);
            let tail = i32(both & 0xffffu);
            square += weights[level] * (squares(front) + squares(back));
            queries[level * params.queries + query] =
                Sketch(front, back, vec4(tail, 0, 0, 0), square + tail * tail, f32(both >> 16u));
        }
    }
    finish(thread);
}
