// The sketch scan. A workgroup takes one piece of a bucket and up to 256 of the queries listed
// for it. Each thread holds 4 rows by 4 queries in registers, so that every 16-byte load feeds
// eight packed dot products, and neighbouring threads read neighbouring rows. A thread goes one
// level deeper only while one of its 16 pairs is alive.

struct Params {
    first_piece: u32,
    queries: u32,
    // The lengths of one level in `sketches` and in `slabs`, in queries and in blocks.
    all_queries: u32,
    blocks: u32,
    // The first level with a threshold, and the number of levels.
    first_check: u32,
    depth: u32,
    capacity: u32,
}

struct Sketch {
    front: vec4<u32>,
    back: vec4<u32>,
    // Tail, reach, threshold, and the level's weight.
    terms: vec4<i32>,
}

@group(0) @binding(0) var<uniform> params: Params;
// Each slab is ten lines of 16 rows: eight of signed bytes, the biases, the tails and errors.
@group(0) @binding(2) var<storage, read> slabs: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read> sketches: array<Sketch>;
@group(0) @binding(4) var<storage, read> pieces: array<Piece>;
@group(0) @binding(5) var<storage, read> lists: array<u32>;
// One bit for each row.
@group(0) @binding(6) var<storage, read> live: array<u32>;
@group(0) @binding(7) var<storage, read_write> candidates: array<Pair>;

// Four words of four rows.
struct Words {
    a: vec4<u32>,
    b: vec4<u32>,
    c: vec4<u32>,
    d: vec4<u32>,
}

fn words(at: u32) -> Words {
    return Words(slabs[at], slabs[at + 4u], slabs[at + 8u], slabs[at + 12u]);
}

fn word_dots(rows: vec4<u32>, query: u32) -> vec4<i32> {
    return vec4(
        dot4I8Packed(rows.x, query),
        dot4I8Packed(rows.y, query),
        dot4I8Packed(rows.z, query),
        dot4I8Packed(rows.w, query),
    );
}

fn dots(rows: Words, query: vec4<u32>) -> vec4<i32> {
    return word_dots(rows.a, query.x) + word_dots(rows.b, query.y)
        + word_dots(rows.c, query.z) + word_dots(rows.d, query.w);
}

fn level_dots(front: Words, back: Words, query: Sketch) -> vec4<i32> {
    return (dots(front, query.front) + dots(back, query.back)) * query.terms.w;
}

// One bit for each of the four rows that passes.
fn passing(sums: vec4<i32>, tails: vec4<i32>, errors: vec4<i32>, terms: vec4<i32>) -> u32 {
    let passes = sums + tails * terms.x + errors * terms.y > vec4(terms.z);
    return dot(vec4<u32>(passes), vec4(1u, 2u, 4u, 8u));
}

// Bit `4 * query + row` of the result says that the pair survives.
fn scan(slot: u32, queries: vec4<u32>, at_first: u32) -> u32 {
    var alive = at_first;
    var sums = array<vec4<i32>, 4>();
    for (var level = 0u; level < params.depth && alive != 0u; level++) {
        let slab = (level * params.blocks + slot / 16u) * 40u + slot / 4u % 4u;
        let front = words(slab);
        let back = words(slab + 16u);
        let at = queries + level * params.all_queries;
        let a = sketches[at.x];
        let b = sketches[at.y];
        let c = sketches[at.z];
        let d = sketches[at.w];
        sums[0] += level_dots(front, back, a);
        sums[1] += level_dots(front, back, b);
        sums[2] += level_dots(front, back, c);
        sums[3] += level_dots(front, back, d);
        if level >= params.first_check {
            let bias = bitcast<vec4<i32>>(slabs[slab + 32u]);
            let packed = slabs[slab + 36u];
            let tails = vec4<i32>(packed & vec4(0xffffu));
            let errors = vec4<i32>(packed >> vec4(16u));
            alive &= passing(sums[0] - bias, tails, errors, a.terms)
                | (passing(sums[1] - bias, tails, errors, b.terms) << 4u)
                | (passing(sums[2] - bias, tails, errors, c.terms) << 8u)
                | (passing(sums[3] - bias, tails, errors, d.terms) << 12u);
        }
    }
    return alive;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let piece = pieces[params.first_piece + group.x];
    let header = group.x * (params.queries + 1u);
    let listed = min(max(lists[header], group.y * 256u) - group.y * 256u, 256u);
    let list = header + 1u + group.y * 256u;
    let first_slot = piece.start & ~3u;
    let row_quads = (piece.end - first_slot + 3u) / 4u;

    for (var item = thread; item < row_quads * ((listed + 3u) / 4u); item += 64u) {
        let slot = first_slot + item % row_quads * 4u;
        let first = item / row_quads * 4u;
        let at = list + min(first + vec4(0u, 1u, 2u, 3u), vec4(listed - 1u));
        let queries = vec4(lists[at.x], lists[at.y], lists[at.z], lists[at.w]);

        let before = (1u << (max(piece.start, slot) - slot)) - 1u;
        let within = (1u << min(piece.end - slot, 4u)) - 1u;
        let rows = (live[slot / 32u] >> (slot % 32u)) & within & ~before;
        let pairs = (rows * 0x1111u) & ((1u << (4u * min(listed - first, 4u))) - 1u);

        var alive = scan(slot, queries, pairs);
        if alive != 0u {
            var out = atomicAdd(&state.candidates, countOneBits(alive));
            while alive != 0u && out < params.capacity {
                let bit = firstTrailingBit(alive);
                candidates[out] = Pair(queries[bit / 4u], slot + bit % 4u, 0.0);
                alive &= alive - 1u;
                out++;
            }
        }
    }
    finish(thread);
}
