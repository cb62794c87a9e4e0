// The products of `tile.wgsl` on a device's matrix units.
//
//     for each square of SIDE queries by SIDE rows, shared out among the subgroups:
//         multiply their bytes as matrices of f16, into f32
//
// A byte is exact in f16, and a level's sum stays below 2^24. The host checks that the device then
// loses nothing, since no API promises how it rounds. It also defines SIDE and the three types.

struct Invocation {
    @builtin(local_invocation_index) thread: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
}

// From one row or query to the next. The gap spreads them over the banks of workgroup memory.
const PITCH = LEVEL + 8u;

struct Staged {
    // Vulkan wants a matrix to start at a multiple of 16 bytes. NVIDIA's driver aligns a variable only as
    // its type asks, and then silently loads other values.
    alignment: vec4<u32>,
    rows: array<f16, TILE * PITCH>,
    queries: array<f16, TILE * PITCH>,
    // Query after query.
    products: array<f32, TILE * TILE>,
}

var<workgroup> staged: Staged;

fn put_row_word(at: u32, bytes: u32) {
    let values = vec4<f16>(unpack4xI8(bytes));
    staged.rows[at] = values.x;
    staged.rows[at + 1u] = values.y;
    staged.rows[at + 2u] = values.z;
    staged.rows[at + 3u] = values.w;
}

fn put_rows(row: u32, number: u32, words: vec4<u32>) {
    let at = row * PITCH + 4u * number;
    put_row_word(at, words.x);
    put_row_word(at + PITCH, words.y);
    put_row_word(at + 2u * PITCH, words.z);
    put_row_word(at + 3u * PITCH, words.w);
}

fn put_query_word(at: u32, bytes: u32) {
    let values = vec4<f16>(unpack4xI8(bytes));
    staged.queries[at] = values.x;
    staged.queries[at + 1u] = values.y;
    staged.queries[at + 2u] = values.z;
    staged.queries[at + 3u] = values.w;
}

fn put_query(query: u32, side: u32, words: vec4<u32>) {
    let at = query * PITCH + side * LEVEL / 2u;
    put_query_word(at, words.x);
    put_query_word(at + 4u, words.y);
    put_query_word(at + 8u, words.z);
    put_query_word(at + 12u, words.w);
}

fn multiply(own: Invocation) {
    const SQUARES = TILE / SIDE;
    for (var square = own.subgroup; square < SQUARES * SQUARES; square += own.subgroups) {
        let query = square / SQUARES * SIDE;
        let row = square % SQUARES * SIDE;
        var sums = Product();
        for (var at = 0u; at < LEVEL; at += SIDE) {
            let left = coopLoadT<Left>(&staged.queries[query * PITCH + at], PITCH);
            let right = coopLoad<Right>(&staged.rows[row * PITCH + at], PITCH);
            sums = coopMultiplyAdd(left, right, sums);
        }
        coopStoreT(sums, &staged.products[query * TILE + row], TILE);
    }
    workgroupBarrier();
}

fn four_products(row: u32, query: u32) -> vec4<i32> {
    let at = query * TILE + row + vec4(0u, 1u, 2u, 3u);
    let all = vec4(
        staged.products[at.x],
        staged.products[at.y],
        staged.products[at.z],
        staged.products[at.w],
    );
    return vec4<i32>(round(all));
}

fn level_sums(row: u32, queries: vec4<u32>) -> Sums {
    return Sums(
        four_products(row, queries.x),
        four_products(row, queries.y),
        four_products(row, queries.z),
        four_products(row, queries.w),
    );
}
