// The best few cells of each query, in order.
//
//     for each query, a few times:
//         take the cell with the highest score that it has not yet; ties go to the lower cell
//
// A thread takes one query. It goes through the scores again for each cell, since a list that it
// could index would not stay in registers.

struct Params {
    queries: u32,
    cells: u32,
    // The cells to take, and where the first query's go.
    most: u32,
    first: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> scores: array<i32>;
// Query after query.
@group(0) @binding(3) var<storage, read_write> best: array<ScoredCell>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    var last = ScoredCell(0u, 0x7fffffff);
    for (var rank = 0u; rank < params.most && id.x < params.queries; rank++) {
        var next = ScoredCell(0u, -0x7fffffff - 1);
        for (var cell = 0u; cell < params.cells; cell++) {
            let score = scores[cell * params.queries + id.x];
            let is_left = score < last.score || (score == last.score && cell > last.cell);
            if is_left && score > next.score {
                next = ScoredCell(cell, score);
            }
        }
        best[params.first + id.x * params.most + rank] = next;
        last = next;
    }
    finish(thread);
}
