// Bucket selection by threshold. A workgroup takes one piece of a bucket and lists the queries
// whose window holds the bucket's cost. Neighbouring threads read neighbouring table entries.

struct Params {
    tables: Tables,
    first_piece: u32,
    first_query: u32,
    queries: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> tables: array<u32>;
// For each query, the first cost that passes and how many do.
@group(0) @binding(3) var<storage, read> windows: array<vec2<u32>>;
@group(0) @binding(4) var<storage, read> pieces: array<Piece>;
// For each piece, the length of its list and room for all queries.
@group(0) @binding(5) var<storage, read_write> lists: array<u32>;

var<workgroup> listed: atomic<u32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let piece = pieces[params.first_piece + group.x];
    let list = group.x * (params.queries + 1u);
    let end = params.first_query + params.queries;
    for (var query = params.first_query + thread; query < end; query += 64u) {
        let at = halves(params.tables, query, piece.code);
        let window = windows[query];
        // A cost below the window wraps around and fails too.
        if tables[at.x] + tables[at.y] - window.x < window.y {
            lists[list + 1u + atomicAdd(&listed, 1u)] = query;
        }
    }
    workgroupBarrier();
    if thread == 0u {
        let count = atomicLoad(&listed);
        lists[list] = count;
        atomicAdd(&state.probed, count * piece.live);
    }
    finish(thread);
}
