// Picked rows, in whole blocks, as the slabs that `slabs.wgsl` reads: `Slab::set` with signed bytes.

@group(0) @binding(4) var<storage, read_write> slabs: array<u32>;

fn put_words(at: u32, words: vec4<u32>) {
    slabs[at] = words.x;
    slabs[at + BLOCK] = words.y;
    slabs[at + 2u * BLOCK] = words.z;
    slabs[at + 3u * BLOCK] = words.w;
}

fn put(slot: u32, level: u32, stored: Sketch) {
    let at = 4u * (level * (params.wanted / BLOCK) + slot / BLOCK) * SLAB + slot % BLOCK;
    put_words(at + 4u * WORDS_AT, stored.front);
    put_words(at + 4u * WORDS_AT + 4u * BLOCK, stored.back);
    let error = i32(stored.error) + 1;
    slabs[at + 4u * BIAS_AT] = bitcast<u32>((stored.square - error * error) >> 1u);
    slabs[at + 4u * TAIL_ERROR_AT] = bitcast<u32>((stored.terms.x & 0xffff) | (error << 16u));
}
