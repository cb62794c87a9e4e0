// Reading slabs. A slab is made of lines, each with one word of all its rows; a load takes four
// neighbouring rows from a line. The offsets come from the host's `Slab`.

@group(0) @binding(2) var<storage, read> slabs: array<vec4<u32>>;
@group(0) @binding(3) var<storage, read> sketches: array<Sketch>;

// Where the first line has the four rows from `slot` on.
fn place(level: u32, blocks: u32, slot: u32) -> u32 {
    return (level * blocks + slot / BLOCK) * SLAB + slot / 4u % LINE;
}

fn word(at: u32, number: u32) -> vec4<u32> {
    return slabs[at + WORDS_AT + number * LINE];
}

// The place from which `word` counts the four words of a level's front (0) or back (1).
fn half_at(at: u32, side: u32) -> u32 {
    return at + side * 4u * LINE;
}

// For each row, its tail in the low 16 bits and its error in the high 16.
fn tails_and_errors(at: u32) -> vec4<u32> {
    return slabs[at + TAIL_ERROR_AT];
}

fn biases(at: u32) -> vec4<i32> {
    return bitcast<vec4<i32>>(slabs[at + BIAS_AT]);
}
