// A query meets the sign buckets whose cost lies in its window.

fn meets(piece: Piece, query: u32) -> bool {
    let at = halves(params.tables, query, piece.bucket);
    return in_window(values[at.x] + values[at.y], query);
}
