// Picked rows as queries, with the terms that `thresholds.wgsl` would leave.

@group(0) @binding(4) var<storage, read_write> queries: array<Sketch>;

fn put(at: u32, level: u32, stored: Sketch) {
    var checked = vec2(stored.terms.x >> 16u, stored.terms.y);
    let share = params.shares[level / 4u][level % 4u];
    if share < 1.0 && checked.y != NO_THRESHOLD {
        checked = reach_and_threshold(stored.square, share * f32(checked.x));
    }
    var query = stored;
    query.terms = vec4(stored.terms.x & 0xffff, checked, i32((params.shifts >> (4u * level)) & 15u));
    queries[level * params.wanted + at] = query;
}
