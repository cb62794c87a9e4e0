// coordinates = points x axes^T. A workgroup computes a tile of 64 points by 64 axes through
// workgroup memory, and each thread keeps 8 by 8 of it in registers.

struct Params {
    points: u32,
    axes: u32,
    // The dimensions in groups of four; the host pads with zeros.
    quads: u32,
    // Always 0, which the compiler cannot know.
    zero: u32,
}

// The quads summed at a time; see `RUN` in `model/margins.rs`.
const RUN: u32 = 64u;

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> points: array<vec4<f32>>;
@group(0) @binding(3) var<storage, read> axes: array<vec4<f32>>;
@group(0) @binding(4) var<storage, read_write> coordinates: array<f32>;

// Four quads of 64 vectors. The stride of 65 spreads the writes over the memory banks.
var<workgroup> point_tile: array<vec4<f32>, 260>;
var<workgroup> axis_tile: array<vec4<f32>, 260>;

// Copies one quad of one point and of one axis. Four neighbouring threads read 64 consecutive
// bytes of a vector.
fn fill(corner: vec2<u32>, first: u32, item: u32) {
    let point = min(corner.x + item / 4u, params.points - 1u);
    let axis = min(corner.y + item / 4u, params.axes - 1u);
    let quad = min(first + item % 4u, params.quads - 1u);
    let place = item % 4u * 65u + item / 4u;
    let inside = first + item % 4u < params.quads;
    point_tile[place] = select(vec4<f32>(), points[point * params.quads + quad], inside);
    axis_tile[place] = axes[axis * params.quads + quad];
}

// A column for each of four points, with its products with four axes.
fn products(some_points: mat4x4<f32>, some_axes: mat4x4<f32>) -> mat4x4<f32> {
    return transpose(some_axes) * some_points;
}

// A thread's points and axes lie eight apart.
fn store(point: u32, axis: u32, sums: mat4x4<f32>) {
    for (var item = 0u; item < 16u; item++) {
        let at = vec2(point + item / 4u * 8u, axis + item % 4u * 8u);
        if at.x < params.points && at.y < params.axes {
            // Passing through an integer keeps this sum from being merged with the one before.
            let sum = bitcast<u32>(sums[item / 4u][item % 4u]) ^ params.zero;
            coordinates[at.x * params.axes + at.y] += bitcast<f32>(sum);
        }
    }
}

fn four_points(at: u32) -> mat4x4<f32> {
    return mat4x4(point_tile[at], point_tile[at + 8u], point_tile[at + 16u], point_tile[at + 24u]);
}

fn four_axes(at: u32) -> mat4x4<f32> {
    return mat4x4(axis_tile[at], axis_tile[at + 8u], axis_tile[at + 16u], axis_tile[at + 24u]);
}

// Adds the products of one run of quads to the coordinates, which start at zero.
fn add_run(corner: vec2<u32>, start: u32, thread: u32) {
    let own = vec2(thread / 8u, thread % 8u);
    var sums = array<mat4x4<f32>, 4>();
    for (var first = start; first < min(start + RUN, params.quads); first += 4u) {
        fill(corner, first, thread);
        fill(corner, first, thread + 64u);
        fill(corner, first, thread + 128u);
        fill(corner, first, thread + 192u);
        workgroupBarrier();
        for (var row = 0u; row < 260u; row += 65u) {
            let near_points = four_points(row + own.x);
            let far_points = four_points(row + own.x + 32u);
            let near_axes = four_axes(row + own.y);
            let far_axes = four_axes(row + own.y + 32u);
            sums[0] += products(near_points, near_axes);
            sums[1] += products(near_points, far_axes);
            sums[2] += products(far_points, near_axes);
            sums[3] += products(far_points, far_axes);
        }
        workgroupBarrier();
    }
    let at = corner + own;
    store(at.x, at.y, sums[0]);
    store(at.x, at.y + 32u, sums[1]);
    store(at.x + 32u, at.y, sums[2]);
    store(at.x + 32u, at.y + 32u, sums[3]);
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    for (var start = 0u; start < params.quads; start += RUN) {
        add_run(group.yx * 64u, start, thread);
    }
    finish(thread);
}
