// Makes sketches of coordinates, as `Sketcher::sketch` does on the host.
//
//     for each point and each level of its coordinates:
//         rotate the level, scale it, clamp it to a box and to two balls, and round it to bytes
//         tail = the length of the point beyond this level
//         error = the length of all rounding so far, with that of the tail
//         for a join, set the threshold that passes every sketch within the point's span
//
// A thread takes one point, and keeps a level in registers. The bytes may differ from the host's by
// one, which the error covers. `docs/exactness.md` has the margins for working in f32.

struct Params {
    points: u32,
    axes: u32,
    depth: u32,
    // 1 if thresholds are wanted.
    has_radius: u32,
    // Always 0, which the compiler cannot know.
    zero: u32,
}

struct Point {
    square: f32,
    length: f32,
    // No hit's point is further away.
    span: f32,
}

struct Level {
    // What turns a sum of the rotation into steps, and a length into units.
    per_step: f32,
    per_unit: f32,
    weight: i32,
    // The error of a squared tail as a share of the point's square, and the range of tails.
    blur: f32,
    shortest: f32,
    longest: f32,
    // The sketch's reach for each unit of a span and of a length.
    by_span: f32,
    by_length: f32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> coordinates: array<f32>;
@group(0) @binding(3) var<storage, read> points: array<Point>;
@group(0) @binding(4) var<storage, read> levels: array<Level>;
// Point after point, each level as the host's `Sketch` with its padding.
@group(0) @binding(5) var<storage, read_write> table: array<array<vec4<u32>, 4>>;

struct Values {
    front: mat4x4<f32>,
    back: mat4x4<f32>,
}

// Four coordinates of a point, which are 0 beyond the last.
fn four(point: u32, axis: u32) -> vec4<f32> {
    let axes = axis + vec4(0u, 1u, 2u, 3u);
    let at = point * params.axes + min(axes, vec4(params.axes - 1u));
    let values = vec4(coordinates[at.x], coordinates[at.y], coordinates[at.z], coordinates[at.w]);
    return select(vec4(0.0), values, axes < vec4(params.axes));
}

fn sixteen(point: u32, axis: u32) -> mat4x4<f32> {
    let at = axis + vec4(0u, 4u, 8u, 12u);
    return mat4x4(four(point, at.x), four(point, at.y), four(point, at.z), four(point, at.w));
}

// Two sums and two differences in turn. Passing through an integer keeps them from being merged with
// those of the next step, whose rounding could then add up.
fn woven(a: vec2<f32>, b: vec2<f32>) -> vec4<f32> {
    return bitcast<vec4<f32>>(bitcast<vec4<u32>>(vec4(a + b, a - b).xzyw) ^ vec4(params.zero));
}

// One of the five steps of the Walsh-Hadamard transform.
fn turned(values: Values) -> Values {
    let a = values.front;
    let b = values.back;
    return Values(
        mat4x4(woven(a[0].xy, b[0].xy), woven(a[0].zw, b[0].zw), woven(a[1].xy, b[1].xy), woven(a[1].zw, b[1].zw)),
        mat4x4(woven(a[2].xy, b[2].xy), woven(a[2].zw, b[2].zw), woven(a[3].xy, b[3].xy), woven(a[3].zw, b[3].zw)),
    );
}

fn boxed(m: mat4x4<f32>) -> mat4x4<f32> {
    let most = vec4(f32(BYTE_LIMIT));
    return mat4x4(clamp(m[0], -most, most), clamp(m[1], -most, most), clamp(m[2], -most, most), clamp(m[3], -most, most));
}

// For each place in a word, the sum of the squares there.
fn squares(m: mat4x4<f32>) -> vec4<f32> {
    return m[0] * m[0] + m[1] * m[1] + m[2] * m[2] + m[3] * m[3];
}

// Likewise over the bytes of a level.
struct Sums {
    bytes: vec4<i32>,
    squares: vec4<i32>,
    errors: vec4<f32>,
}

fn rounded(values: vec4<f32>, sums: ptr<function, Sums>) -> u32 {
    let whole = round(values);
    let bytes = vec4<i32>(whole);
    (*sums).bytes += bytes;
    (*sums).squares += bytes * bytes;
    (*sums).errors += (whole - values) * (whole - values);
    let placed = (bitcast<vec4<u32>>(bytes) & vec4(0xffu)) << vec4(0u, 8u, 16u, 24u);
    return placed.x | placed.y | placed.z | placed.w;
}

fn words(m: mat4x4<f32>, by: vec4<f32>, sums: ptr<function, Sums>) -> vec4<u32> {
    return vec4(rounded(m[0] * by, sums), rounded(m[1] * by, sums), rounded(m[2] * by, sums), rounded(m[3] * by, sums));
}

// The root of 0 is left open. That of this is far below any step.
const TINY: f32 = 1e-30;

fn sketch(point: u32) {
    let own = points[point];
    // Over the levels so far: in the units of points, and then in those of sketches.
    var seen = 0.0;
    var rounding = 0.0;
    var square = 0;
    var offset = 0;
    for (var depth = 0u; depth < params.depth; depth++) {
        let level = levels[depth];
        let plain = Values(sixteen(point, depth * LEVEL), sixteen(point, depth * LEVEL + 16u));
        seen += dot(squares(plain.front) + squares(plain.back), vec4(1.0));
        let rotated = turned(turned(turned(turned(turned(plain)))));
        let front = boxed(rotated.front * level.per_step);
        let back = boxed(rotated.back * level.per_step);
        let all = squares(front) + squares(back);
        let shrink = HALF_LIMIT / max(sqrt(max(all.xz + all.yw, vec2(TINY))), vec2(HALF_LIMIT));
        var sums = Sums();
        let front_words = words(front, shrink.xxyy, &sums);
        let back_words = words(back, shrink.xxyy, &sums);
        let starts = -i32(BYTE_LIMIT) * (sums.bytes.xz + sums.bytes.yw);
        offset += level.weight * (starts.x + starts.y);
        square += level.weight * dot(sums.squares, vec4(1));
        rounding += f32(level.weight) * dot(sums.errors, vec4(1.0));

        // The least and the greatest length that the tail can have.
        let rest = own.square - seen + vec2(-level.blur, level.blur) * own.square;
        let lengths = sqrt(max(rest, vec2(TINY))) * level.per_unit;
        let ends = clamp(lengths, vec2(level.shortest), vec2(level.longest));
        let tail = i32((ends.x + ends.y) / 2.0 + 0.5);
        let off = max(ends.y - f32(tail), f32(tail) - ends.x);
        let error = sqrt(max(rounding + off * off, TINY)) * ERROR_RAISED + DEVICE_SKETCHING;

        let whole = square + tail * tail;
        let reach = (own.span * level.by_span + own.length * level.by_length + error) * RAISED;
        let checked = select(vec2(0), reach_and_threshold(whole, reach), params.has_radius == 1u);
        let terms = vec4(tail | (checked.x << 16u), checked.y, (starts.x & 0xffff) | (starts.y << 16u), offset);
        let last = vec4(bitcast<u32>(whole), bitcast<u32>(error), 0u, 0u);
        table[point * params.depth + depth] = array(front_words, back_words, bitcast<vec4<u32>>(terms), last);
    }
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    if id.x < params.points {
        sketch(id.x);
    }
    finish(thread);
}
