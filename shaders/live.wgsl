// The live bits of a batch, from those of an earlier one and the words that have changed since.
//
//     for each word:
//         take it from the changes if they have it, and otherwise from the earlier bits
//
// The earlier bits stay as they are, since another batch may still be reading them. A thread takes one
// word, and looks for its change by bisection.

struct Params {
    words: u32,
    changes: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> earlier: array<u32>;
// The rising numbers of some words, each with its new bits.
@group(0) @binding(3) var<storage, read> changes: array<vec2<u32>>;
@group(0) @binding(4) var<storage, read_write> live: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let word = numbered(group) * 64u + thread;
    if word < params.words {
        var at = 0u;
        for (var left = params.changes; left > 1u; left -= left / 2u) {
            at += select(0u, left / 2u, changes[at + left / 2u].x <= word);
        }
        live[word] = select(earlier[word], changes[at].y, changes[at].x == word);
    }
    finish(thread);
}
