// Rows in the narrow type that they are stored in. Each is made a point here, as
// `Frame::place` does on the host.

// For each row: its values in whole quads, what they are multiplied by, and its lift.
@group(0) @binding(2) var<storage, read> rows: array<u32>;
@group(0) @binding(NEXT_BINDING) var<storage, read> centre: array<vec4<f32>>;

// `unpack2x16float` may flush subnormal halves to zero, so this takes them apart by hand.
fn from_halves(halves: vec4<u32>) -> vec4<f32> {
    let size = halves & vec4(0x7fffu);
    let normal = bitcast<vec4<f32>>((size << vec4(13u)) + vec4(112u << 23u));
    let value = select(normal, vec4<f32>(size) / 16777216.0, size < vec4(0x400u));
    return select(value, -value, halves >= vec4(0x8000u));
}

fn point(slot: u32, quad: u32) -> vec4<f32> {
    let each = select(1u, 2u, params.kind == HALVES);
    let first = slot * (params.quads * each + 2u);
    let word = rows[first + quad * each];
    var values: vec4<f32>;
    if params.kind == HALVES {
        let second = rows[first + quad * each + 1u];
        values = from_halves(vec4(word & 0xffffu, word >> 16u, second & 0xffffu, second >> 16u));
    } else {
        let bytes = (vec4(word) >> vec4(0u, 8u, 16u, 24u)) & vec4(0xffu);
        let sign = select(0u, 128u, params.kind == SIGNED_BYTES);
        values = vec4<f32>(bytes ^ vec4(sign)) - f32(sign);
    }
    let last = first + params.quads * each;
    let is_lift = vec4(4u * quad) + vec4(0u, 1u, 2u, 3u) == vec4(params.values);
    let placed = select(values * bitcast<f32>(rows[last]), vec4(bitcast<f32>(rows[last + 1u])), is_lift);
    return clamp((placed - centre[quad]) * params.scale, vec4(-POINT_LIMIT), vec4(POINT_LIMIT));
}
