// Sizes the refinement from the number of candidates, which therefore never leave the device.
// After an overflow nothing is refined: the host splits the job and runs it again.

struct Params {
    capacity: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read_write> workgroups: array<u32, 3>;

@compute @workgroup_size(1)
fn main() {
    let count = atomicLoad(&state.counts[CANDIDATES]);
    let groups = select(0u, (count + GROUP_PAIRS - 1u) / GROUP_PAIRS, count <= params.capacity);
    workgroups = array(groups, 1u, 1u);
    finish(0u);
}
