// Products of bytes for devices on which `dot4I8Packed` is four integer multiplications. A level's
// sum stays below 2^24, so floats hold it exactly, in any order. In a tile each byte is unpacked
// once for four products.

alias Dots = vec4<f32>;

fn bytes(words: vec4<u32>, byte: u32) -> vec4<f32> {
    return vec4<f32>((bitcast<vec4<i32>>(words) << vec4(24u - 8u * byte)) >> vec4(24u));
}

// Adds the products of one word of a query with that word of four rows.
fn add_dots(sums: Dots, rows: vec4<u32>, query: u32) -> Dots {
    let own = vec4(query);
    return sums + bytes(rows, 0u) * bytes(own, 0u) + bytes(rows, 1u) * bytes(own, 1u)
        + bytes(rows, 2u) * bytes(own, 2u) + bytes(rows, 3u) * bytes(own, 3u);
}
