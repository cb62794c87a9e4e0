// coordinates = points x axes^T. A workgroup computes a tile of 64 points by 64 axes through
// workgroup memory, and each thread keeps 4 by 4 of it in registers.

struct Params {
    points: u32,
    axes: u32,
    // The dimensions in groups of four; the host pads with zeros.
    quads: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> points: array<vec4<f32>>;
@group(0) @binding(3) var<storage, read> axes: array<vec4<f32>>;
@group(0) @binding(4) var<storage, read_write> coordinates: array<f32>;

// Four quads of 64 vectors. The stride of 65 spreads the writes over the memory banks.
var<workgroup> point_tile: array<vec4<f32>, 260>;
var<workgroup> axis_tile: array<vec4<f32>, 260>;

fn store(point: u32, axis: u32, sums: vec4<f32>) {
    for (var at = 0u; at < 4u; at++) {
        if point < params.points && axis + 16u * at < params.axes {
            coordinates[point * params.axes + axis + 16u * at] = sums[at];
        }
    }
}

@compute @workgroup_size(256)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    // To fill the tiles, four neighbouring threads read 64 consecutive bytes of one vector.
    let point = min(group.y * 64u + thread / 4u, params.points - 1u);
    let axis = min(group.x * 64u + thread / 4u, params.axes - 1u);
    let place = thread % 4u * 65u + thread / 4u;
    let x = thread % 16u;
    let y = thread / 16u;

    var sums = mat4x4<f32>();
    for (var first = 0u; first < params.quads; first += 4u) {
        let quad = min(first + thread % 4u, params.quads - 1u);
        let inside = first + thread % 4u < params.quads;
        point_tile[place] = select(vec4<f32>(), points[point * params.quads + quad], inside);
        axis_tile[place] = axes[axis * params.quads + quad];
        workgroupBarrier();
        for (var row = 0u; row < 260u; row += 65u) {
            let a = row + x;
            let p = row + y;
            let tile = mat4x4(axis_tile[a], axis_tile[a + 16u], axis_tile[a + 32u], axis_tile[a + 48u]);
            sums[0] += point_tile[p] * tile;
            sums[1] += point_tile[p + 16u] * tile;
            sums[2] += point_tile[p + 32u] * tile;
            sums[3] += point_tile[p + 48u] * tile;
        }
        workgroupBarrier();
    }
    let corner = group.yx * 64u + vec2(y, x);
    store(corner.x, corner.y, sums[0]);
    store(corner.x + 16u, corner.y, sums[1]);
    store(corner.x + 32u, corner.y, sums[2]);
    store(corner.x + 48u, corner.y, sums[3]);
    finish(thread);
}
