// The sketch scan. `src/cpu/scan.rs` computes the same integers.
//
//     for each piece, each query listed for it and each of its live rows:
//         sum = 0
//         for each level:
//             sum += weight[level] * (query's bytes . row's bytes)
//             rest = query's tail * row's tail + query's reach * row's error - row's bias
//             from the first check on, drop the pair unless sum + rest > query's threshold
//         list the pair as a candidate
//
// - A workgroup takes one piece and a stretch of its list of queries, so that the piece's
//   sketches stay in cache. Neighbouring threads read neighbouring rows.
// - A thread keeps the pairs in play as bits, and lists them with one atomic addition.
// - `stream.wgsl` and `tiles.wgsl` are the two ways through a piece. Each has its own pipeline,
//   since together they would not fit the registers.

struct Params {
    first_piece: u32,
    // The lengths of one level in `sketches` and in `slabs`, in queries and in blocks.
    all_queries: u32,
    blocks: u32,
    // The first level worth checking, and the number of levels.
    first_check: u32,
    depth: u32,
    capacity: u32,
    // More listed pairs would take too long. Then no more is scanned, and the host splits the job.
    most_probed: u32,
    most_carries: u32,
    // The number of the first piece's list.
    first_list: u32,
    // The most queries that a workgroup takes.
    stretch: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(4) var<storage, read> pieces: array<Piece>;
// It begins with the start and the end of each piece's list.
@group(0) @binding(5) var<storage, read> lists: array<u32>;
// One bit for each row that counts.
@group(0) @binding(6) var<storage, read> live: array<u32>;
@group(0) @binding(7) var<storage, read_write> candidates: array<Pair>;

// Slots of a piece, or places in `lists`.
struct Range {
    start: u32,
    end: u32,
}

// What a check needs of four rows besides their bytes.
struct Terms {
    start: vec4<i32>,
    tails: vec4<u32>,
    errors: vec4<u32>,
}

fn terms(at: u32) -> Terms {
    let both = tails_and_errors(at);
    return Terms(-biases(at), both & vec4(0xffffu), both >> vec4(16u));
}

// What is compared with a query's threshold. The masks let compilers see 16-bit factors, which
// many devices multiply four times as fast as 32-bit ones.
fn totals(sums: vec4<i32>, rows: Terms, query: vec4<i32>) -> vec4<i32> {
    let own = bitcast<vec2<u32>>(query.xy) & vec2(0xffffu);
    let started = bitcast<vec4<u32>>(sums + rows.start);
    return bitcast<vec4<i32>>(started + rows.tails * own.x + rows.errors * own.y);
}

// One bit for each of the four rows that passes.
fn passing(sums: vec4<i32>, rows: Terms, query: vec4<i32>) -> u32 {
    let bits = select(vec4(0u), vec4(1u, 2u, 4u, 8u), totals(sums, rows, query) > vec4(query.z));
    return bits.x | bits.y | bits.z | bits.w;
}

// One bit for each of the four rows from `slot` on that counts and belongs to the piece.
fn counting(piece: Range, slot: u32) -> u32 {
    let before = (1u << (max(piece.start, slot) - slot)) - 1u;
    let within = (1u << min(max(piece.end, slot) - slot, 4u)) - 1u;
    return (live[min(slot, piece.end - 1u) / 32u] >> (slot % 32u)) & within & ~before;
}

// Lists the pairs of `survivors`, in which bit `4 * query + row` stands for one.
fn emit(survivors: u32, slot: u32, queries: vec4<u32>) {
    if survivors != 0u {
        var out = atomicAdd(&state.counts[CANDIDATES], countOneBits(survivors));
        // The count must not wrap around, and so pass for one that fits.
        if out > 3u << 30u {
            atomicMin(&state.counts[CANDIDATES], 2u << 30u);
        }
        for (var rest = survivors; rest != 0u && out < params.capacity; rest &= rest - 1u) {
            let bit = firstTrailingBit(rest);
            let two = select(queries.xy, queries.zw, bit >= 8u);
            candidates[out] = Pair(select(two.x, two.y, (bit & 4u) != 0u), slot + bit % 4u, 0.0);
            out++;
        }
    }
}

// Barriers need a condition that is provably the same for all threads, which an atomic's value is not.
var<workgroup> is_in_time: u32;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, own: Invocation) {
    if own.thread == 0u {
        let carries = atomicLoad(&state.counts[CARRIES]);
        let is_lower = atomicLoad(&state.counts[PROBED]) <= params.most_probed;
        is_in_time = u32(carries < params.most_carries + u32(is_lower));
    }
    let header = 2u * (params.first_list + group.x);
    let start = lists[header] + group.y * params.stretch;
    let end = min(lists[header + 1u], start + params.stretch);
    if start < end && workgroupUniformLoad(&is_in_time) == 1u {
        let at = params.first_piece + group.x;
        scan(Range(pieces[at].start, pieces[at].end), Range(start, end), own);
    }
    finish(own.thread);
}
