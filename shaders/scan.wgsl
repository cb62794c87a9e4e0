// The sketch scan. A workgroup takes one piece of a bucket and up to 512 of the queries listed
// for it, and neighbouring threads read neighbouring rows. There are two ways through:
//
// - Where the first level already rules out most pairs, a thread keeps that level of eight rows in
//   registers and streams queries past them: 64 packed dot products for 52 bytes loaded.
// - Otherwise it takes tiles of 4 rows by 4 queries, level by level: 128 for 352 bytes.
//
// Either way it goes one level deeper only while one of its pairs is alive.

struct Params {
    first_piece: u32,
    queries: u32,
    // The lengths of one level in `sketches` and in `slabs`, in queries and in blocks.
    all_queries: u32,
    blocks: u32,
    // The first level worth checking, and the number of levels.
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

// One level of four rows.
struct Quad {
    front: Words,
    back: Words,
}

// What a check needs of them besides.
struct Terms {
    bias: vec4<i32>,
    tails_errors: vec4<u32>,
}

// The part of a list of queries that this workgroup takes.
struct List {
    start: u32,
    len: u32,
}

fn place(level: u32, slot: u32) -> u32 {
    return (level * params.blocks + slot / 16u) * 40u + slot / 4u % 4u;
}

fn words(at: u32) -> Words {
    return Words(slabs[at], slabs[at + 4u], slabs[at + 8u], slabs[at + 12u]);
}

fn quad(at: u32) -> Quad {
    return Quad(words(at), words(at + 16u));
}

fn terms(at: u32) -> Terms {
    return Terms(bitcast<vec4<i32>>(slabs[at + 32u]), slabs[at + 36u]);
}

fn word_dots(rows: vec4<u32>, query: u32) -> vec4<i32> {
    return vec4(
        dot4I8Packed(rows.x, query),
        dot4I8Packed(rows.y, query),
        dot4I8Packed(rows.z, query),
        dot4I8Packed(rows.w, query),
    );
}

fn half_dots(rows: Words, query: vec4<u32>) -> vec4<i32> {
    return word_dots(rows.a, query.x) + word_dots(rows.b, query.y)
        + word_dots(rows.c, query.z) + word_dots(rows.d, query.w);
}

fn dots(rows: Quad, query: Sketch) -> vec4<i32> {
    return (half_dots(rows.front, query.front) + half_dots(rows.back, query.back)) * query.terms.w;
}

// One bit for each of the four rows that passes.
fn passing(sums: vec4<i32>, rows: Terms, query: Sketch) -> u32 {
    let tails = vec4<i32>(rows.tails_errors & vec4(0xffffu)) * query.terms.x;
    let errors = vec4<i32>(rows.tails_errors >> vec4(16u)) * query.terms.y;
    let passes = sums + tails + errors - rows.bias > vec4(query.terms.z);
    return dot(vec4<u32>(passes), vec4(1u, 2u, 4u, 8u));
}

// One bit for each of the four rows from `slot` on that counts and belongs to the piece.
fn counting(piece: Piece, slot: u32) -> u32 {
    let before = (1u << (max(piece.start, slot) - slot)) - 1u;
    let within = (1u << min(max(piece.end, slot) - slot, 4u)) - 1u;
    return (live[slot / 32u] >> (slot % 32u)) & within & ~before;
}

// Lists the pairs of `survivors`, in which bit `4 * query + row` stands for one.
fn emit(survivors: u32, slot: u32, queries: vec4<u32>) {
    if survivors != 0u {
        var out = atomicAdd(&state.candidates, countOneBits(survivors));
        for (var rest = survivors; rest != 0u && out < params.capacity; rest &= rest - 1u) {
            let bit = firstTrailingBit(rest);
            candidates[out] = Pair(queries[bit / 4u], slot + bit % 4u, 0.0);
            out++;
        }
    }
}

// Takes four rows and one query through all levels.
fn deepen(slot: u32, query: u32, at_first: u32) {
    var alive = at_first;
    var sums = vec4(0);
    var level = 0u;
    loop {
        let at = place(level, slot);
        let sketch = sketches[level * params.all_queries + query];
        sums += dots(quad(at), sketch);
        alive &= passing(sums, terms(at), sketch);
        level++;
        if level == params.depth || alive == 0u {
            break;
        }
    }
    emit(alive, slot, vec4(query));
}

fn stream(piece: Piece, list: List, thread: u32) {
    let first_slot = piece.start & ~3u;
    let across = (piece.end - first_slot + 7u) / 8u;
    let down = 64u / across;
    if thread / across >= min(down, list.len) {
        return;
    }
    let slot = first_slot + thread % across * 4u;
    let slots = vec2(slot, slot + 4u * across);
    let counts = vec2(counting(piece, slots.x), counting(piece, slots.y));
    let at = vec2(place(0u, slots.x), place(0u, min(slots.y, piece.end - 1u)));
    let first = quad(at.x);
    let second = quad(at.y);
    let first_terms = terms(at.x);
    let second_terms = terms(at.y);
    for (var start = thread / across; start < list.len; start += 16u * down) {
        // Survivors wait for 16 queries, so that the threads of a subgroup go deeper together.
        var waiting = 0u;
        for (var turn = 0u; turn < 16u && start + turn * down < list.len; turn++) {
            let sketch = sketches[lists[list.start + start + turn * down]];
            let a = passing(dots(first, sketch), first_terms, sketch) & counts.x;
            let b = passing(dots(second, sketch), second_terms, sketch) & counts.y;
            waiting |= (u32(a != 0u) | (u32(b != 0u) << 1u)) << (2u * turn);
        }
        for (; waiting != 0u; waiting &= waiting - 1u) {
            let bit = firstTrailingBit(waiting);
            let query = lists[list.start + start + bit / 2u * down];
            let later = bit % 2u == 1u;
            deepen(select(slots.x, slots.y, later), query, select(counts.x, counts.y, later));
        }
    }
}

fn tile(slot: u32, queries: vec4<u32>, at_first: u32) {
    var alive = at_first;
    var sums = array<vec4<i32>, 4>();
    for (var level = 0u; level < params.depth && alive != 0u; level++) {
        let rows = quad(place(level, slot));
        let at = queries + level * params.all_queries;
        let a = sketches[at.x];
        let b = sketches[at.y];
        let c = sketches[at.z];
        let d = sketches[at.w];
        sums[0] += dots(rows, a);
        sums[1] += dots(rows, b);
        sums[2] += dots(rows, c);
        sums[3] += dots(rows, d);
        if level >= params.first_check {
            let rest = terms(place(level, slot));
            alive &= passing(sums[0], rest, a) | (passing(sums[1], rest, b) << 4u)
                | (passing(sums[2], rest, c) << 8u) | (passing(sums[3], rest, d) << 12u);
        }
    }
    emit(alive, slot, queries);
}

fn tiles(piece: Piece, list: List, thread: u32) {
    let first_slot = piece.start & ~3u;
    let across = (piece.end - first_slot + 3u) / 4u;
    for (var item = thread; item < across * ((list.len + 3u) / 4u); item += 64u) {
        let slot = first_slot + item % across * 4u;
        let first = item / across * 4u;
        let at = list.start + min(first + vec4(0u, 1u, 2u, 3u), vec4(list.len - 1u));
        let listed = (1u << (4u * min(list.len - first, 4u))) - 1u;
        let queries = vec4(lists[at.x], lists[at.y], lists[at.z], lists[at.w]);
        tile(slot, queries, (counting(piece, slot) * 0x1111u) & listed);
    }
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let header = group.x * (params.queries + 1u);
    let skipped = group.y * 512u;
    let list = List(header + 1u + skipped, min(max(lists[header], skipped) - skipped, 512u));
    if list.len > 0u {
        let piece = pieces[params.first_piece + group.x];
        if params.first_check == 0u {
            stream(piece, list, thread);
        } else {
            tiles(piece, list, thread);
        }
    }
    finish(thread);
}
