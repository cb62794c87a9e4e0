// The first half of scoring: for each query, the summed flip costs of every pattern of the low
// bits and of the high bits. The log-score of any of the 2^K codes is then one addition.

struct Params {
    tables: Tables,
    queries: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
// For each query its own code, then the cost of flipping each bit.
@group(0) @binding(2) var<storage, read> costs: array<u32>;
@group(0) @binding(3) var<storage, read_write> tables: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let shape = params.tables;
    let query = id.x;
    let low = 1u << shape.low_bits;
    if query < params.queries {
        let high = id.y >= low;
        let code = select(id.y, (id.y - low) << shape.low_bits, high);
        let bits = select(vec2(0u, shape.low_bits), vec2(shape.low_bits, shape.bits), high);
        let first = query * (shape.bits + 1u);
        let flipped = code ^ costs[first];
        var sum = 0u;
        for (var bit = bits.x; bit < bits.y; bit++) {
            sum = min(sum + ((flipped >> bit) & 1u) * costs[first + 1u + bit], NEVER);
        }
        tables[id.y * shape.pattern_stride + query * shape.query_stride] = sum;
    }
    finish(thread);
}
