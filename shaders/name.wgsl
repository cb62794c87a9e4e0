// Gives the candidates of a scan within leaves the numbers that their rows have in the table, and
// keeps each pair once.
//
//     for each candidate:
//         keep it if its visitor is to meet its row, and no other leaf has had that pair
//
// A peer meets only the rows before itself, but the scan takes whole pieces. A thread takes one
// candidate.
//
// The pairs so far are in a hash set of one word each. The word names the row and the probe, and its
// place is the visitor plus a hash of that word. There is a place for every visitor, so word and place
// together name one pair, and none is ever taken for another. Where the set is crowded, or two threads
// race for a place, a pair is forgotten and may come again. The host drops those few.

struct Params {
    capacity: u32,
    // The places of the set, which are a power of two; or 0 if there is none.
    places: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> rows: array<u32>;
@group(0) @binding(3) var<storage, read> visitors: array<u32>;
// For each visitor, the first row that it does not meet.
@group(0) @binding(4) var<storage, read> ends: array<u32>;
@group(0) @binding(5) var<storage, read> candidates: array<Pair>;
@group(0) @binding(6) var<storage, read_write> kept: array<Pair>;
// An empty place holds 0.
@group(0) @binding(7) var<storage, read_write> seen: array<atomic<u32>>;

fn is_new(visitor: u32, row: u32) -> bool {
    for (var probe = 0u; probe < PROBES && params.places > 0u; probe++) {
        let word = row * PROBES + probe + 1u;
        let spread = word * SPREAD;
        let mixed = (spread ^ (spread >> 16u)) * STIR;
        let at = (visitor + (mixed ^ (mixed >> 15u))) & (params.places - 1u);
        let known = atomicLoad(&seen[at]);
        if known == 0u {
            // Whoever writes the word and does not find it there keeps the pair.
            return atomicExchange(&seen[at], word) != word;
        }
        if known == word {
            return false;
        }
    }
    return true;
}

@compute @workgroup_size(GROUP_PAIRS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let at = numbered(group) * GROUP_PAIRS + thread;
    if at < min(atomicLoad(&state.counts[CANDIDATES]), params.capacity) {
        let pair = candidates[at];
        let named = Pair(visitors[pair.query], rows[pair.slot], 0.0);
        if named.slot < ends[pair.query] {
            if is_new(named.query, named.slot) {
                kept[atomicAdd(&state.counts[KEPT], 1u)] = named;
            }
        }
    }
    finish(thread);
}
