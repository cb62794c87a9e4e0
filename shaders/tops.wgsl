// Each query's best cell in each lane, where a cell's lane is its number modulo `lanes`.
//
//     for each query and each cell:
//         if its score beats the best of its lane, it takes that place; ties go to the lower cell
//
// A thread takes one query and one lane, so that no threads have to combine their results, and only
// these few scores travel to the host.

struct Params {
    queries: u32,
    lanes: u32,
    // The cells that `scores` has, and 1 if none came before.
    first: u32,
    cells: u32,
    fresh: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> scores: array<i32>;
// Query after query.
@group(0) @binding(3) var<storage, read_write> tops: array<ScoredCell>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    if id.x < params.queries {
        let own = (id.y + params.lanes - params.first % params.lanes) % params.lanes;
        var best = ScoredCell(params.first + own, -0x7fffffff - 1);
        if params.fresh == 0u {
            best = tops[id.x * params.lanes + id.y];
        }
        for (var cell = own; cell < params.cells; cell += params.lanes) {
            let score = scores[cell * params.queries + id.x];
            if score > best.score {
                best = ScoredCell(params.first + cell, score);
            }
        }
        tops[id.x * params.lanes + id.y] = best;
    }
    finish(thread);
}
