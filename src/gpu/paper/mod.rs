//! For tests: a card that exists on paper. It runs nothing, but holds all commands to a device's
//! limits, and answers with made-up counts and times.

use std::sync::Mutex;
use std::time::Duration;

use bytemuck::{Pod, Zeroable};

use super::commands::{Commands, Finished, Groups, MAX_GROUPS, PARAMS, State};
use super::shaders::{Count, Shader};
use crate::model::cells::PIECE;
use crate::model::sketch::LEVEL;
use crate::monitor::lock;

mod tests;

/// The bytes that a shader can bind under Vulkan and Direct3D.
const BINDING: u64 = 2 << 30;

pub(super) struct Card {
    /// Multiply-adds a second.
    rate: f64,
    /// The share of all pairs that boxes list, whether or not their rows are live; the levels that
    /// those take; and the share of them that become candidates. None is a hit.
    listed: f64,
    levels: f64,
    candidates: f64,
    /// The time of each submission so far.
    times: Mutex<Vec<Duration>>,
}

pub(super) struct Answer {
    state: State,
    time: Duration,
}

impl Card {
    /// `params` are the words of the commands' parameters.
    pub fn run(&self, commands: &Commands, params: &[u32]) -> Answer {
        let mut pairs = 0.0;
        for (dispatch, params) in commands.dispatches.iter().zip(params.chunks(PARAMS)) {
            assert!(dispatch.buffers.iter().all(|buffer| buffer.bytes() <= BINDING));
            if let Groups::Direct(x, y) = dispatch.groups {
                assert!(x.max(y) <= MAX_GROUPS, "{:?} on {x} by {y} workgroups", dispatch.shader);
            }
            if let (Shader::Boxes, &[_, _, _, _, _, _, queries, pieces, ..]) =
                (dispatch.shader, params)
            {
                pairs += self.listed * f64::from(queries) * f64::from(pieces) * PIECE as f64;
            }
        }
        let mut state = State::zeroed();
        state.counts[Count::Probed as usize] = pairs as u64 as u32;
        state.counts[Count::Carries as usize] = (pairs as u64 >> 32) as u32;
        state.counts[Count::Candidates as usize] = (self.candidates * pairs) as u32;
        let time = Duration::from_secs_f64(1e-4 + pairs * self.levels * LEVEL as f64 / self.rate);
        lock(&self.times).push(time);
        Answer { state, time }
    }
}

impl Answer {
    pub fn finished<T: Pod>(self) -> Finished<T> {
        let Self { state, time } = self;
        Finished { state, times: Default::default(), elapsed: time, busy: time, output: Vec::new() }
    }
}
