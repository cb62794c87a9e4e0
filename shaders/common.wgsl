// Put in front of every shader, after the constants that `src/gpu/shaders.rs` takes from the host's
// own types. `docs/shaders.md` has the rules that all shaders keep.

struct State {
    // The workgroups that have ended. The host knows how many it asked for, so a submission that
    // was cut short cannot pass for an empty answer.
    groups: atomic<u32>,
    // The checksums of the submission's UPLOADS and of its OUTPUT.
    checksums: array<atomic<u32>, 2>,
    // (query, row) pairs: PROBED, CANDIDATES, HITS and KEPT. They keep counting when their buffer
    // is full, which is how the host sees an overflow. CARRIES is the high word of PROBED.
    counts: array<atomic<u32>, 5>,
}

@group(0) @binding(1) var<storage, read_write> state: State;

// Every thread calls this last.
fn finish(thread: u32) {
    workgroupBarrier();
    if thread == 0u {
        atomicAdd(&state.groups, 1u);
    }
}

// The number of a workgroup that is dispatched in rows. The last row may have some too many.
fn numbered(group: vec3<u32>) -> u32 {
    return group.y * ACROSS + group.x;
}

// The four signed bytes of a word of a sketch.
fn bytes_of(word: u32) -> vec4<i32> {
    return bitcast<vec4<i32>>(vec4(word) << vec4(24u, 16u, 8u, 0u)) >> vec4(24u);
}

struct Pair {
    query: u32,
    slot: u32,
    square: f32,
}

struct ScoredCell {
    cell: u32,
    score: i32,
}

// One level of a query. It comes as the host keeps it, and `thresholds.wgsl` rewrites the terms.
struct Sketch {
    front: vec4<u32>,
    back: vec4<u32>,
    // Tail, reach, threshold, and the logarithm of the level's weight.
    terms: vec4<i32>,
    square: i32,
    error: f32,
}

// How far a query looks at present.
struct Limit {
    // The first cost of a bucket that passes, and how many do.
    window: vec2<u32>,
    // The largest squared distance that a hit can have.
    outer: f32,
    // Its reach towards boxes, and its squared length in their units.
    reach: f32,
    square: f32,
    // A pair with this squared distance or less is certainly a hit. Negative if none is to be told so.
    inner: f32,
}

// Rows of one bucket, at most PIECE_ROWS of them. Slots count from the start of the portion.
struct Piece {
    bucket: u32,
    start: u32,
    end: u32,
    // For boxes only: what turns a product with the centre into a coordinate, and the box.
    per_length: f32,
    back: f32,
    front: f32,
    near: f32,
    far: f32,
    error: f32,
}

// Where the half tables keep their entries: the patterns of the low bits, then those of the
// high bits.
struct Tables {
    bits: u32,
    low_bits: u32,
    pattern_stride: u32,
    query_stride: u32,
}

// The places of the two entries whose sum is the cost of `code`.
fn halves(tables: Tables, query: u32, code: u32) -> vec2<u32> {
    let low = 1u << tables.low_bits;
    let patterns = vec2(code & (low - 1u), low + (code >> tables.low_bits));
    return patterns * tables.pattern_stride + query * tables.query_stride;
}
