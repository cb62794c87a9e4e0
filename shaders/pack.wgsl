// Packs leaves for the scan, from the numbers of their rows, which go up once.
//
//     for each tile of a leaf:
//         list its rows, filled up to whole blocks
//         list its visitors: the guests, and then the peers from the last on
//         for each visitor, note the first row that it does not meet
//
// The visitors that meet a row are thus the first of their tile, and each piece's list is a stretch of
// one list of all visitors. A workgroup takes one tile.

struct Params {
    // Where that list starts in `lists`.
    first_listed: u32,
}

// Each is a place in `numbers` and a length. The peers are mostly the rows themselves.
struct Tile {
    rows: vec2<u32>,
    guests: vec2<u32>,
    peers: vec2<u32>,
    first_slot: u32,
    first_visitor: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> tiles: array<Tile>;
@group(0) @binding(3) var<storage, read> numbers: array<u32>;
@group(0) @binding(4) var<storage, read_write> rows: array<u32>;
@group(0) @binding(5) var<storage, read_write> visitors: array<u32>;
@group(0) @binding(6) var<storage, read_write> ends: array<u32>;
@group(0) @binding(7) var<storage, read_write> lists: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let tile = tiles[group.x];
    // No piece has the slots that fill up a block, so any row will do for them.
    for (var at = thread; at < (tile.rows.y + BLOCK - 1u) / BLOCK * BLOCK; at += 64u) {
        rows[tile.first_slot + at] = numbers[tile.rows.x + min(at, tile.rows.y - 1u)];
    }
    let count = tile.guests.y + tile.peers.y;
    for (var at = thread; at < count; at += 64u) {
        let is_guest = at < tile.guests.y;
        let number = numbers[select(tile.peers.x + (count - 1u - at), tile.guests.x + at, is_guest)];
        let visitor = tile.first_visitor + at;
        visitors[visitor] = number;
        ends[visitor] = select(number, 0xffffffffu, is_guest);
        lists[params.first_listed + visitor] = visitor;
    }
    finish(thread);
}
