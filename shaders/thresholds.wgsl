// Turns each query's bound into the thresholds of the scan and its `Limit`, one query a thread.
//
//     for each query:
//         for k-NN, span = min(span, the distance of the kth nearest row so far, plus margins)
//         for each level, set the threshold that passes every sketch within that span
//         set the limits for sign buckets, boxes and refinement likewise
//
// Doing this here lets k-NN narrow its search without a trip to the host. It keeps no list of
// neighbours: refinement leaves the least squared distance of each class of slots in `minima`.
// Those belong to different rows, so the kth least of them bounds the kth neighbour, however often
// a row is met. All margins come from `src/model/margins.rs`.

struct Params {
    queries: u32,
    depth: u32,
    // The minima of a query, or 0; and 1 if there are none so far.
    classes: u32,
    fresh: u32,
    k: u32,
    // The levels that boxes are made from.
    box_depth: u32,
    // The relative error of a squared distance, plus 1.
    squaring: f32,
    // How far the rounded factors of a row and a query can move them apart.
    factors: f32,
    // For sign buckets: the reach for each unit of a span and of a length, and what a cost gains.
    by_span: f32,
    by_length: f32,
    cost_rounding: u32,
}

struct Bound {
    // No hit's point is further away.
    span: f32,
    length: f32,
    // What to add to the distance of a row to make it a span.
    slack: f32,
    // The reach that the costs of sign buckets are shares of, or 0 if they are not.
    scale: f32,
    // That of its `Limit`.
    inner: f32,
    first_cost: u32,
    costs: u32,
}

struct Level {
    // The sketch's reach for each unit of a span and of a length.
    by_span: f32,
    by_length: f32,
    share: f32,
    shift: i32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read> bounds: array<Bound>;
@group(0) @binding(3) var<storage, read> levels: array<Level>;
// The bits of floats, class after class.
@group(0) @binding(4) var<storage, read_write> minima: array<u32>;
@group(0) @binding(5) var<storage, read_write> sketches: array<Sketch>;
@group(0) @binding(6) var<storage, read_write> limits: array<Limit>;

const LARGEST: u32 = 0x7f7fffffu;

// The kth least of the minima, rounded up to 12 bits of mantissa: a bisection on its bits.
fn kth_square(query: u32) -> f32 {
    var found = 0u;
    for (var bit = 1u << 30u; bit >= 1u << 11u; bit >>= 1u) {
        var below = 0u;
        for (var at = 0u; at < params.classes; at++) {
            below += u32(minima[at * params.queries + query] < (found | bit));
        }
        found |= select(0u, bit, below < params.k);
    }
    return bitcast<f32>(min(found | 0x7ffu, LARGEST));
}

fn narrow(query: u32) {
    let bound = bounds[query];
    var span = bound.span;
    if params.fresh == 1u {
        for (var at = 0u; at < params.classes; at++) {
            minima[at * params.queries + query] = LARGEST;
        }
    } else if params.classes > 0u {
        span = min(span, (sqrt(kth_square(query)) * params.squaring + bound.slack) * RAISED);
    }
    var limit: Limit;
    limit.window = vec2(bound.first_cost, bound.costs);
    limit.inner = bound.inner;
    let far = span + params.factors;
    limit.outer = far * far * params.squaring * RAISED;
    if bound.scale > 0.0 {
        let reach = span * params.by_span + bound.length * params.by_length;
        let share = min(reach, 2.0 * bound.scale) / bound.scale * RAISED;
        let end = u32(f32(ONE) * share * share) + params.cost_rounding;
        limit.window.y = min(bound.costs, max(end, bound.first_cost) - bound.first_cost);
    }
    for (var depth = 0u; depth < params.depth; depth++) {
        let level = levels[depth];
        let at = depth * params.queries + query;
        let projected = span * level.by_span + bound.length * level.by_length;
        let reach = (projected + sketches[at].error) * RAISED;
        let checked = reach_and_threshold(sketches[at].square, reach * level.share);
        sketches[at].terms = vec4(sketches[at].terms.x & 0xffff, checked, level.shift);
        if depth + 1u == params.box_depth {
            limit.square = f32(sketches[at].square);
            let wider = reach + COORDINATE_ERROR * sqrt(max(limit.square, 1.0));
            limit.reach = min(wider * BOX_RAISED * RAISED, 1e9);
        }
    }
    limits[query] = limit;
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    if id.x < params.queries {
        narrow(id.x);
    }
    finish(thread);
}
