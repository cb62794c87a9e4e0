// The cells that each row of a node follows.
//
//     for each row, a few times:
//         take the cell with the highest score that it has not yet; ties go to the lower cell
//         stop if that is too far below the best
//         set the row's bit among the marks of that cell, and count it there
//
// A thread takes one row. It goes through the scores again for each cell, since a list that it
// could index would not stay in registers. `members.wgsl` turns the marks into lists.

struct Params {
    rows: u32,
    cells: u32,
    // The most cells of a row, and how far they may score below its best.
    most: u32,
    gap: u32,
    // Where the node's marks start, and where its rows' best cells go; NOWHERE for what is not wanted.
    first_mark: u32,
    first_best: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> scores: array<i32>;
// The size of each cell, and then for each a bit for every row. They start as zeros.
@group(0) @binding(3) var<storage, read_write> marks: array<atomic<u32>>;
@group(0) @binding(4) var<storage, read_write> output: array<u32>;

// The best cell of `row` after the `last`.
fn next_cell(row: u32, last: ScoredCell) -> ScoredCell {
    var next = ScoredCell(0u, -0x7fffffff - 1);
    for (var cell = 0u; cell < params.cells; cell++) {
        let score = scores[cell * params.rows + row];
        let is_left = score < last.score || (score == last.score && cell > last.cell);
        if is_left && score > next.score {
            next = ScoredCell(cell, score);
        }
    }
    return next;
}

fn follow(row: u32) {
    let words = (params.rows + 31u) / 32u;
    var last = ScoredCell(0u, 0x7fffffff);
    var best = 0u;
    for (var rank = 0u; rank < params.most; rank++) {
        last = next_cell(row, last);
        best = select(best, bitcast<u32>(last.score), rank == 0u);
        if rank == 0u && params.first_best != NOWHERE {
            output[params.first_best + 2u * row] = last.cell;
            output[params.first_best + 2u * row + 1u] = best;
        }
        // Scores only fall, so their difference is right without a sign.
        if params.first_mark == NOWHERE || best - bitcast<u32>(last.score) > params.gap {
            break;
        }
        atomicAdd(&marks[params.first_mark + last.cell], 1u);
        atomicOr(&marks[params.first_mark + params.cells + last.cell * words + row / 32u], 1u << (row % 32u));
    }
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    if id.x < params.rows {
        follow(id.x);
    }
    finish(thread);
}
