//! Ctrl-C: stop at once, and leave no half-written file.

use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use qsrank::Monitor;

use crate::failure::Outcome;
use crate::output::{Kind, Table};

/// What shells report for a program that Ctrl-C has ended.
pub const EXIT_CODE: u8 = 130;

struct Files {
    /// Temporary outputs to delete.
    unfinished: Vec<PathBuf>,
    /// The library is writing an index, and has to finish or delete it by itself.
    saving: bool,
}

static FILES: Mutex<Files> = Mutex::new(Files { unfinished: Vec::new(), saving: false });
static MONITOR: LazyLock<Monitor> = LazyLock::new(Monitor::new);

fn files() -> MutexGuard<'static, Files> {
    FILES.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn install() {
    // Without a handler the default still ends the program, and targets are still whole.
    drop(ctrlc::try_set_handler(|| {
        let files = files();
        if files.saving && !MONITOR.is_cancelled() {
            return MONITOR.cancel();
        }
        files.unfinished.iter().for_each(|path| drop(std::fs::remove_file(path)));
        crate::console::clear();
        std::process::exit(EXIT_CODE.into());
    }));
}

pub fn monitor() -> Monitor {
    MONITOR.clone()
}

/// From now on Ctrl-C cancels the work instead of ending the program, unless it comes twice.
pub fn begin_saving() {
    files().saving = true;
}

/// Starts an output table that Ctrl-C deletes.
pub fn table(path: Option<&Path>, columns: &[(&str, Kind)]) -> Outcome<Table> {
    let table = Table::create(path, columns)?;
    files().unfinished.extend(table.unfinished_path().map(Path::to_owned));
    Ok(table)
}
