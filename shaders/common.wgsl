// Put in front of every shader.
//
// Rules that all of them keep:
// - No infinity, NaN or logarithm: WGSL leaves them indeterminate. Costs are fixed-point
//   integers, and the host clamps points so that no sum of squares overflows.
// - No invocation runs more than about 45,000 loop iterations in all, because lavapipe ends
//   loops silently at 65,535.
// - Thread 0 of each workgroup adds 1 to `state.groups` when it is done. The host knows how many
//   workgroups it asked for, so a submission that was cut short cannot pass for an empty answer.

// The cost of an impossible flip; see `model/weights.rs`.
const NEVER: u32 = 1u << 30u;

struct State {
    groups: atomic<u32>,
    // (query, row) pairs left after score, scan and refine. The last two keep counting when
    // their buffer is full, which is how the host sees an overflow.
    probed: atomic<u32>,
    candidates: atomic<u32>,
    hits: atomic<u32>,
}

@group(0) @binding(1) var<storage, read_write> state: State;

fn finish(thread: u32) {
    if thread == 0u {
        atomicAdd(&state.groups, 1u);
    }
}

struct Pair {
    query: u32,
    slot: u32,
    square: f32,
}

// Rows of one bucket, at most 252 of them. Slots count from the start of the shard.
struct Piece {
    code: u32,
    start: u32,
    end: u32,
    // How many of them count.
    live: u32,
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
