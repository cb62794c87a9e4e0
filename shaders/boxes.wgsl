// A query meets the pieces whose box is within its reach, in the plane of (the coordinate on the
// cell's axis, the distance from that axis).

fn meets(piece: Piece, query: u32) -> bool {
    let along = f32(bitcast<i32>(of_cell(piece, query))) * piece.per_length;
    // The root of 0 is left open. That of 2^-20 is far within the margin.
    let across = sqrt(max(limits[query].square - along * along, 1.0 / 1048576.0));
    let at = vec2(along, across);
    let gap = at - clamp(at, vec2(piece.back, piece.near), vec2(piece.front, piece.far));
    let reach = limits[query].reach + piece.error;
    return dot(gap, gap) <= reach * reach;
}
