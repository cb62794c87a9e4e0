// The way through `scan.wgsl` where many pairs go deep.
//
//     for each tile of the piece's rows and the listed queries:
//         add level after level to its sums, while any of its pairs is in play
//
// A level takes 2,816 bytes from storage for 32,768 multiply-adds.

// What the checks need of the level at work.
var<workgroup> row_terms: array<Terms, TILE / 4u>;
var<workgroup> query_terms: array<vec4<i32>, TILE>;
// The number of the last step before which any pair was in play.
var<workgroup> in_play: atomic<u32>;

// Whether any thread has a pair `alive`. It is a barrier too. Each call has a new `step`.
fn any_alive(alive: u32, step: u32) -> bool {
    if alive != 0u {
        atomicStore(&in_play, step);
    }
    return workgroupUniformLoad(&in_play) == step;
}

// Takes the rows from `first_slot` on and the first queries of `list`, after this number of `steps`.
fn tile(piece: Range, first_slot: u32, list: Range, own: Invocation, steps: u32) {
    let slot = first_slot + own_row(own.thread);
    let mine = own_queries(own.thread);
    let listed = min(max(list.end - list.start, mine.x) - mine.x, 4u);
    let loaded = lists[min(list.start + loaded_query(own.thread), list.end - 1u)];
    var alive = (counting(piece, slot) * 0x1111u) & ((1u << (4u * listed)) - 1u);
    var sums = Sums();
    for (var level = 0u; level < params.depth; level++) {
        if !any_alive(alive, steps + level + 1u) {
            break;
        }
        let rows = place(level, params.blocks, min(slot, piece.end - 1u));
        let sketch = level * params.all_queries + loaded;
        if own.thread < TILE / 4u {
            row_terms[own.thread] = terms(rows);
        }
        if own.thread % 2u == 0u {
            query_terms[loaded_query(own.thread)] = sketches[sketch].terms;
        }
        multiply_level(own, rows, sketch);
        if alive != 0u {
            sums = add_level(sums, own.thread, u32(query_terms[0].w));
            if level >= params.first_check {
                let four = row_terms[own_row(own.thread) / 4u];
                alive &= passing(sums.a, four, query_terms[mine.x])
                    | (passing(sums.b, four, query_terms[mine.y]) << 4u)
                    | (passing(sums.c, four, query_terms[mine.z]) << 8u)
                    | (passing(sums.d, four, query_terms[mine.w]) << 12u);
            }
        }
    }
    if alive != 0u {
        let at = min(list.start + mine, vec4(list.end - 1u));
        emit(alive, slot, vec4(lists[at.x], lists[at.y], lists[at.z], lists[at.w]));
    }
}

fn scan(piece: Range, list: Range, own: Invocation) {
    if own.thread == 0u {
        atomicStore(&in_play, 0u);
    }
    workgroupBarrier();
    var steps = 0u;
    for (var slot = piece.start & ~3u; slot < piece.end; slot += TILE) {
        for (var first = list.start; first < list.end; first += TILE) {
            tile(piece, slot, Range(first, list.end), own, steps);
            steps += params.depth;
        }
    }
}
