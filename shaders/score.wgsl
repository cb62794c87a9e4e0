// Lists the queries that meet each piece, as `signs.wgsl`, `cells.wgsl` or `boxes.wgsl` decides.
//
//     for each piece with live rows and each query:
//         if meets(piece, query), add the query to the piece's list
//
// A workgroup takes one piece, so that the list's counter lies in workgroup memory. Neighbouring
// threads take neighbouring queries, whose values lie side by side. The listed pairs are counted,
// so that the scan can refuse a job that would take too long.

struct Params {
    tables: Tables,
    first_piece: u32,
    first_query: u32,
    queries: u32,
    pieces: u32,
    // For cells: the first one in `values`, and the queries there.
    first_cell: u32,
    all_queries: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// The half tables, or what `products.wgsl` has written.
@group(0) @binding(2) var<storage, read> values: array<u32>;
@group(0) @binding(3) var<storage, read> limits: array<Limit>;
@group(0) @binding(4) var<storage, read> pieces: array<Piece>;
// One bit for each row that counts.
@group(0) @binding(5) var<storage, read> live: array<u32>;
// For each piece, where its list starts and ends; and then for each, room for all queries.
@group(0) @binding(6) var<storage, read_write> lists: array<u32>;

var<workgroup> listed: atomic<u32>;

fn in_window(cost: u32, query: u32) -> bool {
    let window = limits[query].window;
    // A cost below the window wraps around and fails too.
    return cost - window.x < window.y;
}

fn of_cell(piece: Piece, query: u32) -> u32 {
    return values[(piece.bucket - params.first_cell) * params.all_queries + query];
}

fn live_rows(piece: Piece) -> u32 {
    var rows = 0u;
    for (var slot = piece.start; slot < piece.end; slot = (slot | 31u) + 1u) {
        let bits = live[slot / 32u] >> (slot % 32u);
        rows += countOneBits(bits << (32u - min(piece.end - slot, 32u)));
    }
    return rows;
}

// The threads mostly wait for `values`. On an H200, 256 of them take 0.6 of the time that 64 do.
const THREADS = 256u;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    if thread == 0u {
        atomicStore(&listed, 0u);
    }
    workgroupBarrier();
    let piece = pieces[params.first_piece + group.x];
    let rows = live_rows(piece);
    let list = 2u * params.pieces + group.x * params.queries;
    let end = params.first_query + select(params.queries, 0u, rows == 0u);
    for (var query = params.first_query + thread; query < end; query += THREADS) {
        if meets(piece, query) {
            lists[list + atomicAdd(&listed, 1u)] = query;
        }
    }
    workgroupBarrier();
    if thread == 0u {
        let count = atomicLoad(&listed);
        lists[2u * group.x] = list;
        lists[2u * group.x + 1u] = list + count;
        if atomicAdd(&state.counts[PROBED], count * rows) > ~(count * rows) {
            atomicAdd(&state.counts[CARRIES], 1u);
        }
    }
    finish(thread);
}
