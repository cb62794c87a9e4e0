// The score stage for cells. The host has chosen the queries of each piece and sends one bit for
// each. A workgroup takes one piece, and turns its bits into a list.

struct Params {
    first_piece: u32,
    first_query: u32,
    queries: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// For each piece of this dispatch, a bit for each of its queries, in whole words.
@group(0) @binding(2) var<storage, read> chosen: array<u32>;
@group(0) @binding(3) var<storage, read> pieces: array<Piece>;
// For each piece, the length of its list and room for all queries.
@group(0) @binding(4) var<storage, read_write> lists: array<u32>;

var<workgroup> listed: atomic<u32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let words = (params.queries + 31u) / 32u;
    let list = group.x * (params.queries + 1u);
    for (var word = thread; word < words; word += 64u) {
        var bits = chosen[group.x * words + word];
        if bits != 0u {
            var out = list + 1u + atomicAdd(&listed, countOneBits(bits));
            for (; bits != 0u; bits &= bits - 1u) {
                lists[out] = params.first_query + 32u * word + firstTrailingBit(bits);
                out++;
            }
        }
    }
    workgroupBarrier();
    if thread == 0u {
        let count = atomicLoad(&listed);
        lists[list] = count;
        atomicAdd(&state.probed, count * pieces[params.first_piece + group.x].live);
    }
    finish(thread);
}
