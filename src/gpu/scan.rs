//! One dispatch of the scan, for a sweep or within leaves.

use super::buffers::Buffer;
use super::commands::Groups;
use super::shaders::Shader;
use super::submission::Submission;

/// The operands of `scan.wgsl`.
#[derive(Clone, Copy)]
pub(super) struct Scan<'a> {
    /// The rows: their sketches, the blocks of one level there, and their live bits.
    pub slabs: &'a Buffer,
    pub blocks: usize,
    pub live: &'a Buffer,
    /// The queries' sketches, and the number of those in one level.
    pub sketches: &'a Buffer,
    pub queries: usize,
    /// The pieces and their lists of queries, each with the first one to take.
    pub pieces: &'a Buffer,
    pub first_piece: usize,
    pub lists: &'a Buffer,
    pub first_list: usize,
    /// The queries of a list that one workgroup takes.
    pub stretch: usize,
    /// The depths of the first check and of the last.
    pub first_check: usize,
    pub depth: usize,
    /// Nothing is scanned once the submission has listed more pairs than this.
    pub most_probed: u64,
    /// Where the candidates go, and the number that have room there.
    pub candidates: &'a Buffer,
    pub capacity: usize,
}

impl Scan<'_> {
    /// Records `shader` for this number of `pieces`, none of whose lists exceeds the `longest`.
    pub fn record(
        self,
        submission: &mut Submission<'_>,
        shader: Shader,
        pieces: usize,
        longest: usize,
    ) {
        let params = [
            self.first_piece,
            self.queries,
            self.blocks,
            self.first_check - 1,
            self.depth,
            self.capacity,
            self.most_probed as u32 as usize,
            (self.most_probed >> 32) as usize,
            self.first_list,
            self.stretch,
        ];
        let buffers =
            [self.slabs, self.sketches, self.pieces, self.lists, self.live, self.candidates];
        let groups = Groups::Direct(pieces, longest.div_ceil(self.stretch));
        submission.dispatch(shader, &params, &buffers, groups);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gpu::Gpu;
    use crate::gpu::portion::Piece;
    use crate::gpu::shaders::{Count, GROUP_QUERIES, PIECE_ROWS};
    use crate::gpu::submission::Read;

    #[test]
    fn pairs_are_counted_and_limited_beyond_32_bits() {
        const PIECES: usize = 17_000;
        const QUERIES: usize = 1024;
        let (gpu, pairs) = (Gpu::shared().unwrap(), (PIECES * PIECE_ROWS * QUERIES) as u64);
        let mut first = Submission::new(&gpu, false);
        // Every query lists every piece, and all of their pairs pass.
        let zeros = first.upload(&vec![0u32; 16 * QUERIES]).unwrap();
        let limits = first.upload(&[[0u32, 1, 0, 0, 0, 0]; QUERIES]).unwrap();
        let sketches =
            first.upload(&vec![[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, 0, 0, 0, 0, 0]; QUERIES]);
        let pieces = first.upload(&vec![Piece::of(0, 0..PIECE_ROWS); PIECES / 10]).unwrap();
        let (live, sketches) = (first.upload(&[u32::MAX; 8]).unwrap(), sketches.unwrap());
        first.submit(Read::Nothing).unwrap().wait::<u32>(|_| 0).unwrap();
        let lists = gpu.scratch(4 * PIECES / 10 * (QUERIES + 2)).unwrap();
        let scanned = |most: u64| {
            let mut submission = Submission::new(&gpu, false);
            for _ in 0..10 {
                let params = [0, 0, 0, 0, 0, 0, QUERIES, PIECES / 10, 0, QUERIES];
                let buffers = [&zeros, &limits, &pieces, &live, &lists];
                submission.dispatch(
                    Shader::Cells,
                    &params,
                    &buffers,
                    Groups::Direct(PIECES / 10, 1),
                );
            }
            let scan = Scan {
                slabs: &zeros,
                blocks: 16,
                live: &live,
                sketches: &sketches,
                queries: QUERIES,
                pieces: &pieces,
                first_piece: 0,
                lists: &lists,
                first_list: 0,
                stretch: GROUP_QUERIES,
                first_check: 1,
                depth: 1,
                most_probed: most,
                candidates: &gpu.scratch(0).unwrap(),
                capacity: 0,
            };
            scan.record(&mut submission, Shader::TilesInt8, 1, GROUP_QUERIES);
            let state = submission.submit(Read::Nothing).unwrap().wait::<u32>(|_| 0).unwrap().state;
            assert_eq!(state.probed(), pairs);
            state.count(Count::Candidates)
        };
        let all = PIECE_ROWS * GROUP_QUERIES;
        assert_eq!([u32::MAX.into(), pairs - 1, pairs, 2 << 32].map(scanned), [0, 0, all, all]);
    }
}
