// Gives all words of a buffer one value. A thread takes four.

struct Params {
    quads: u32,
    value: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read_write> words: array<vec4<u32>>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let at = numbered(group) * 64u + thread;
    if at < params.quads {
        words[at] = vec4(params.value);
    }
    finish(thread);
}
