//! The stated limits on input.

/// The most dimensions that a vector may have.
pub const MAX_DIMENSIONS: usize = 65_536;

/// The most rows that one index holds. Row positions are 32-bit words on the GPU.
pub const MAX_ROWS: usize = 4_000_000_000;
