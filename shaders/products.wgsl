// The products of queries with the centres of some cells.
//
//     for each query and each centre:
//         product = sum over the levels of weight[level] * (query's bytes . centre's bytes)
//         for a score, subtract the centre's bias, which is half its squared length
//
// A workgroup takes one tile of centres and queries.

struct Params {
    // The queries of one level in `sketches`, the first to take there, and their number.
    all_queries: u32,
    first_query: u32,
    queries: u32,
    // The blocks of one level in `slabs`, the first centre to take there, and their number.
    blocks: u32,
    first: u32,
    cells: u32,
    depth: u32,
    // 1 for scores, which are the products less the centres' biases.
    scored: u32,
    // The logarithm of each level's weight, in four bits.
    shifts: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// Cell after cell.
@group(0) @binding(4) var<storage, read_write> products: array<i32>;

fn store(cell: u32, query: u32, sums: vec4<i32>) {
    if query < params.queries {
        let at = (cell + vec4(0u, 1u, 2u, 3u)) * params.queries + query;
        products[at.x] = sums.x;
        products[at.y] = sums.y;
        products[at.z] = sums.z;
        products[at.w] = sums.w;
    }
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, own: Invocation) {
    let cell = group.y * TILE + own_row(own.thread);
    let loaded = min(group.x * TILE + loaded_query(own.thread), params.queries - 1u);
    var sums = Sums();
    var at = 0u;
    for (var level = 0u; level < params.depth; level++) {
        at = place(level, params.blocks, params.first + min(cell, params.cells - 1u));
        multiply_level(own, at, level * params.all_queries + params.first_query + loaded);
        sums = add_level(sums, own.thread, (params.shifts >> (4u * level)) & 15u);
        workgroupBarrier();
    }
    if cell < params.cells {
        let queries = group.x * TILE + own_queries(own.thread);
        let less = select(vec4(0), biases(at), params.scored == 1u);
        store(cell, queries.x, sums.a - less);
        store(cell, queries.y, sums.b - less);
        store(cell, queries.z, sums.c - less);
        store(cell, queries.w, sums.d - less);
    }
    finish(own.thread);
}
