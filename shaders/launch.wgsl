// Sizes the refinement, so that the host need not read the number of candidates in between.
//
//     workgroups = candidates / GROUP_PAIRS, rounded up; or 0 if the candidates overflowed
//
// After an overflow the host splits the job and runs it again.

struct Params {
    capacity: u32,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(2) var<storage, read_write> workgroups: array<u32, 3>;

@compute @workgroup_size(1)
fn main() {
    let count = atomicLoad(&state.counts[CANDIDATES]);
    let groups = select(0u, (count + GROUP_PAIRS - 1u) / GROUP_PAIRS, count <= params.capacity);
    workgroups = array(min(groups, ACROSS), (groups + ACROSS - 1u) / ACROSS, 1u);
    finish(0u);
}
