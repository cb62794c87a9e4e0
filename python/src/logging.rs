//! The core's log records, passed on to Python's `qsrank` logger.
//!
//! Records wait in a queue for a Python thread to collect them, so no thread of the core ever
//! waits for the GIL.

use std::sync::Mutex;

use log::{Level, LevelFilter, Log, Metadata, Record};
use pyo3::prelude::*;

static WAITING: Mutex<Vec<(Level, String)>> = Mutex::new(Vec::new());

struct Queue;

impl Log for Queue {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("qsrank")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let entry = (record.level(), record.args().to_string());
            if let Ok(mut waiting) = WAITING.lock() {
                waiting.push(entry);
            }
        }
    }

    fn flush(&self) {}
}

pub fn install() {
    if log::set_logger(&Queue).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
}

/// Logs the waiting records. If the queue is busy, a later call does.
pub fn deliver(py: Python<'_>) -> PyResult<()> {
    let records = WAITING.try_lock().map(|mut waiting| std::mem::take(&mut *waiting));
    for (level, message) in records.unwrap_or_default() {
        let method = match level {
            Level::Error => "error",
            Level::Warn => "warning",
            _ => "info",
        };
        let logger = py.import("logging")?.call_method1("getLogger", ("qsrank",))?;
        logger.call_method1(method, (message,))?;
    }
    Ok(())
}
