//! Buffers that are used again. wgpu fills a new one with zeros, which no shader here relies on.

use std::sync::{Arc, Mutex, Weak};

use wgpu::BufferUsages;

use super::owned::Owned;
use crate::monitor::lock;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Usage {
    Shaders,
    Timestamps,
    ReadBack,
}

impl Usage {
    fn create(self, device: &wgpu::Device, size: u64) -> Owned<wgpu::Buffer> {
        let read = BufferUsages::STORAGE | BufferUsages::UNIFORM | BufferUsages::INDIRECT;
        let (label, usage) = match self {
            Self::Shaders => ("qsrank", read | BufferUsages::COPY_SRC),
            Self::Timestamps => {
                ("qsrank times", BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC)
            }
            Self::ReadBack => ("qsrank read-back", BufferUsages::MAP_READ),
        };
        Owned::new(device.create_buffer(&wgpu::BufferDescriptor {
            label: Some(label),
            size,
            usage: usage | BufferUsages::COPY_DST,
            mapped_at_creation: false,
        }))
    }
}

/// Device memory with any content. The queue keeps its order, so the last clone may be dropped,
/// and the memory handed on, as soon as all commands that use it are submitted.
#[derive(Clone)]
pub(super) struct Buffer {
    memory: Arc<Memory>,
    /// The part that is in use.
    start: u64,
    bytes: u64,
}

struct Memory {
    raw: Owned<wgpu::Buffer>,
    usage: Usage,
    home: Weak<Mutex<Shelf>>,
}

impl Drop for Memory {
    fn drop(&mut self) {
        if let Some(shelf) = self.home.upgrade().filter(|_| self.raw.is_ours()) {
            let mut shelf = lock(&shelf);
            shelf.lent -= self.raw.size();
            shelf.idle.push((self.usage, Owned::new(wgpu::Buffer::clone(&self.raw))));
        }
    }
}

/// A binding is never empty, and holds whole vectors.
fn rounded(bytes: usize) -> u64 {
    bytes.max(1).next_multiple_of(16) as u64
}

impl Buffer {
    /// One that is freed when it is dropped.
    pub fn new(device: &wgpu::Device, bytes: usize) -> Self {
        let (bytes, usage) = (rounded(bytes), Usage::Shaders);
        let memory = Memory { raw: usage.create(device, bytes), usage, home: Weak::new() };
        Self { memory: Arc::new(memory), start: 0, bytes }
    }

    pub fn raw(&self) -> &wgpu::Buffer {
        &self.memory.raw
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    #[cfg(test)]
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The `bytes` from `start` on, which is a multiple of 256.
    pub fn part(&self, start: usize, bytes: usize) -> Self {
        Self { memory: self.memory.clone(), start: start as u64, bytes: rounded(bytes) }
    }

    pub fn binding(&self) -> wgpu::BindingResource<'_> {
        let (buffer, offset, size) = (self.raw(), self.start, wgpu::BufferSize::new(self.bytes));
        wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset, size })
    }

    /// Keeps it from being handed on, since it may still be waiting to be mapped.
    pub fn discard(&mut self) {
        if let Some(memory) = Arc::get_mut(&mut self.memory)
            && let Some(shelf) = std::mem::take(&mut memory.home).upgrade()
        {
            lock(&shelf).lent -= memory.raw.size();
        }
    }
}

#[derive(Default)]
struct Shelf {
    /// The longest unused first.
    idle: Vec<(Usage, Owned<wgpu::Buffer>)>,
    lent: u64,
}

impl Shelf {
    fn bytes(&self) -> u64 {
        self.lent + self.idle.iter().map(|at| at.1.size()).sum::<u64>()
    }
}

#[derive(Default)]
pub(super) struct Pool(Mutex<Arc<Mutex<Shelf>>>);

impl Pool {
    /// A buffer of `bytes`. To keep all of them within `budget`, idle ones make way for it.
    pub fn take(&self, device: &wgpu::Device, usage: Usage, bytes: usize, budget: u64) -> Buffer {
        let (home, bytes) = (lock(&self.0).clone(), rounded(bytes));
        // Sizes come in four steps an octave.
        let step = (1 << (bytes.ilog2() - 2)).max(1024);
        let size = bytes.next_multiple_of(step).min(device.limits().max_buffer_size).max(bytes);
        let mut shelf = lock(&home);
        shelf.lent += size;
        let raw = match shelf.idle.iter().rposition(|at| (at.0, at.1.size()) == (usage, size)) {
            Some(at) => shelf.idle.remove(at).1,
            None => {
                let mut total = shelf.bytes();
                while total > budget && !shelf.idle.is_empty() {
                    total -= shelf.idle.remove(0).1.size();
                }
                usage.create(device, size)
            }
        };
        let memory = Arc::new(Memory { raw, usage, home: Arc::downgrade(&home) });
        Buffer { memory, start: 0, bytes }
    }

    pub fn bytes(&self) -> u64 {
        lock(&lock(&self.0)).bytes()
    }

    /// Forgets all buffers, lent ones too. After a failure some may be invalid.
    pub fn clear(&self) {
        *lock(&self.0) = Arc::default();
    }
}
