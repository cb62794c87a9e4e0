// `Sketch::set_threshold` of the host: the reach rounded up, and the threshold, for a sketch with
// this squared length.
fn reach_and_threshold(square: i32, reach: f32) -> vec2<i32> {
    if reach < LONGEST_REACH {
        return vec2(i32(reach) + 1, (square - i32(reach * reach * RAISED) - 1) / 2 - i32(HALVING));
    }
    return vec2(0, NO_THRESHOLD);
}

const NO_THRESHOLD: i32 = -0x7fffffff - 1;
