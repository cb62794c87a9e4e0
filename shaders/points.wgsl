// Rows as the points that the host has made of them.

@group(0) @binding(2) var<storage, read> rows: array<vec4<f32>>;

fn point(slot: u32, quad: u32) -> vec4<f32> {
    return rows[slot * params.quads + quad];
}
