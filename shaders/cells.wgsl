// A query meets the cells whose score lies in its window.

fn meets(piece: Piece, query: u32) -> bool {
    return in_window(of_cell(piece, query), query);
}
