// Products of bytes for devices with a fast packed dot product. `f32.wgsl` is the other choice.

alias Dots = vec4<i32>;

// Adds the products of one word of a query with that word of four rows.
fn add_dots(sums: Dots, rows: vec4<u32>, query: u32) -> Dots {
    return sums + vec4(
        dot4I8Packed(rows.x, query),
        dot4I8Packed(rows.y, query),
        dot4I8Packed(rows.z, query),
        dot4I8Packed(rows.w, query),
    );
}
