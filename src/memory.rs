//! The memory and the temporary room that the system allows.

use std::io;

use crate::{Error, Result};

/// The share of what is free that a job takes by itself. The rest is for files' pages and for others.
/// Reasoned.
const SHARE: f64 = 0.8;
/// Assumed where the system does not say.
const UNKNOWN: usize = 8 << 30;

/// The bytes that a job may take when the user has named no budget.
pub(crate) fn available() -> usize {
    (SHARE * free().unwrap_or(UNKNOWN) as f64) as usize
}

/// The number after `key` at the start of a line.
#[cfg(any(target_os = "linux", test))]
fn field(text: &str, key: &str) -> Option<usize> {
    text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok())
}

/// The least of what the machine, the control groups and the process's own limits leave.
#[cfg(target_os = "linux")]
fn free() -> Option<usize> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    free_by(read, std::thread::available_parallelism().map_or(1, usize::from))
}

#[cfg(any(target_os = "linux", test))]
fn free_by(read: impl Fn(&str) -> Option<String>, threads: usize) -> Option<usize> {
    /// The addresses that glibc reserves for each thread's heap.
    const ARENA: usize = 64 << 20;
    let text = |path: &str| read(path).unwrap_or_default();
    let mut left =
        Vec::from_iter(field(&text("/proc/meminfo"), "MemAvailable:").map(|kb| kb << 10));
    let (limits, status) = (text("/proc/self/limits"), text("/proc/self/status"));
    for (limit, used, reserved) in
        [("Max address space", "VmSize:", threads * ARENA), ("Max data size", "VmData:", 0)]
    {
        let used = field(&status, used).unwrap_or(0) << 10;
        let rest = field(&limits, limit).map(|limit| limit.saturating_sub(used));
        left.extend(rest.map(|rest| rest - reserved.min(rest / 2)));
    }
    for line in text("/proc/self/cgroup").lines() {
        let (root, [limit, used, cached], own) = match Vec::from_iter(line.splitn(3, ':'))[..] {
            [_, "", own] => ("", ["max", "current", "inactive_file "], own),
            [_, "memory", own] => {
                ("/memory", ["limit_in_bytes", "usage_in_bytes", "total_inactive_file "], own)
            }
            _ => continue,
        };
        for group in std::path::Path::new(own).ancestors().filter_map(|at| at.to_str()) {
            let group = group.trim_end_matches('/');
            let file = |name: &str| text(&format!("/sys/fs/cgroup{root}{group}/memory.{name}"));
            let cached = field(&file("stat"), cached).unwrap_or(0);
            let used = field(&file(used), "").unwrap_or(0).saturating_sub(cached);
            left.extend(field(&file(limit), "").map(|limit| limit.saturating_sub(used)));
        }
    }
    left.into_iter().min()
}

/// Half of the machine's memory, as these systems count their caches as used.
#[cfg(all(unix, not(target_os = "linux")))]
fn free() -> Option<usize> {
    // SAFETY: `sysconf` only returns a number.
    let read = |name| usize::try_from(unsafe { libc::sysconf(name) }).ok();
    Some(read(libc::_SC_PHYS_PAGES)? * read(libc::_SC_PAGESIZE)? / 2)
}

#[cfg(windows)]
fn free() -> Option<usize> {
    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn GlobalMemoryStatusEx(status: *mut [u64; 8]) -> i32;
    }
    // MEMORYSTATUSEX starts with its length, and has the free memory as its third word.
    let mut status = [64, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: the call writes the 64 bytes that `status` has and declares.
    (unsafe { GlobalMemoryStatusEx(&raw mut status) } != 0).then_some(status[2] as usize)
}

/// Hands freed memory back to the system, which glibc would keep for later.
pub(crate) fn release() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only changes pages that no allocation holds.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// A size as messages give it, rounded up.
pub(crate) fn shown(bytes: usize) -> String {
    format!("{}MB", bytes.div_ceil(1_000_000))
}

/// A size such as `200MB`, `1.5 GiB` or `4G`, in bytes.
#[cfg(feature = "cli")]
pub fn parse_size(text: &str) -> Result<usize> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = match unit.to_ascii_lowercase().as_str() {
        "k" | "kb" => Some(1e3),
        "m" | "mb" => Some(1e6),
        "g" | "gb" => Some(1e9),
        "t" | "tb" => Some(1e12),
        "mib" => Some(1024.0 * 1024.0),
        "gib" => Some(1024.0 * 1024.0 * 1024.0),
        _ => None,
    };
    let count = number.trim().parse::<f64>().ok();
    let bytes = unit.zip(count).map(|(unit, count)| (unit * count) as usize);
    bytes.ok_or_else(|| Error::invalid("give a size with its unit, such as 200MB or 4GB"))
}

/// Names the temporary folder in an error of a file there.
pub(crate) fn temporary(cause: io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::io(format_args!("the temporary folder {} (see TMPDIR)", folder.display()), cause)
}

/// Fails unless the temporary folder has room for these further `bytes`.
pub(crate) fn check_room(bytes: usize) -> Result<()> {
    let room = fs4::available_space(std::env::temp_dir()).map_err(temporary)? as usize;
    if room >= bytes {
        return Ok(());
    }
    let cause = format!(
        "what exceeds the memory needs about {} there, but only {}MB are free",
        shown(bytes),
        room / 1_000_000
    );
    Err(temporary(io::Error::new(io::ErrorKind::StorageFull, cause)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts() {
        let machine = [("/proc/meminfo", "MemTotal: 900 kB\nMemAvailable:  800 kB")];
        let free = |files: &[(&str, &str)]| {
            let find = |path: &str| files.iter().chain(&machine).find(|file| file.0 == path);
            free_by(|path| Some(find(path)?.1.into()), 1)
        };
        assert_eq!(
            free(&[("/proc/self/limits", "Max data size unlimited unlimited")]),
            Some(800 << 10)
        );
        let capped = [
            ("/proc/self/limits", "Max data size 5000 9000"),
            ("/proc/self/status", "VmData: 1 kB"),
        ];
        assert_eq!(free(&capped), Some(3976));
        let nested = [
            ("/proc/self/cgroup", "0::/jobs/7"),
            ("/sys/fs/cgroup/jobs/7/memory.max", "max"),
            ("/sys/fs/cgroup/jobs/memory.max", "7000"),
            ("/sys/fs/cgroup/jobs/memory.current", "3000"),
            ("/sys/fs/cgroup/jobs/memory.stat", "anon 5\ninactive_file 2000"),
        ];
        assert_eq!(free(&nested), Some(6000));
        let container = [
            ("/proc/self/cgroup", "4:memory:/docker/a"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "512"),
        ];
        assert_eq!(free(&container), Some(512));
    }
}
