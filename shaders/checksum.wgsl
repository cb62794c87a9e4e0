// Adds the checksum of a buffer to the state; `src/gpu/transfer.rs` computes the same on the host.
//
//     for each word:
//         sum += mix(word, its place)
//
// A wrapping sum is the same in any order, so each thread sums its share, four words a load, and
// adds that with one atomic operation. For a buffer of pairs only the counted ones are summed, and
// their count, since the rest may hold anything.

struct Params {
    // UPLOADS or OUTPUT.
    sum: u32,
    words: u32,
    // Which count says how many pairs the buffer holds, if `counted` is 1.
    counted: u32,
    count: u32,
    threads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> data: array<vec4<u32>>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    var words = params.words;
    var sums = vec4(0u);
    if params.counted == 1u {
        let count = atomicLoad(&state.counts[params.count]);
        words = 3u * min(count, words / 3u);
        sums.x = select(0u, count, id.x == 0u);
    }
    for (var quad = id.x; quad < (words + 3u) / 4u; quad += params.threads) {
        let places = 4u * quad + vec4(0u, 1u, 2u, 3u);
        var mixed = data[quad] ^ (places * SPREAD);
        mixed = (mixed ^ (mixed >> vec4(16u))) * STIR;
        sums += select(vec4(0u), mixed ^ (mixed >> vec4(15u)), places < vec4(words));
    }
    let sum = sums.x + sums.y + sums.z + sums.w;
    if sum != 0u {
        atomicAdd(&state.checksums[params.sum], sum);
    }
    finish(thread);
}
