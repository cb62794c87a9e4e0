//! The `qsrank` binary, run as a user runs it.

mod datasets;
mod dedup;
mod indexes;
mod input;
mod kept;
mod memory;
mod methods;
mod metrics;
mod plans;
#[cfg(unix)]
mod process;
mod report;
mod rounding;
mod search;
mod storage;

use std::path::PathBuf;
use std::process::Command;

/// A scratch folder with a few small files, in which commands run.
struct Folder(tempfile::TempDir);

struct Ran {
    code: Option<i32>,
    out: String,
    err: String,
}

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("base.npy", npy(2, &[0.0, 0.0, 3.0, 4.0, 0.0, 1.0, 9.0, 9.0]));
        folder.write("queries.npy", npy(2, &[0.0, 0.0, 50.0, 50.0, 9.0, 8.5]));
        folder.write("named.csv", "title,x,y\n\"a, b\",0.5,0\n=1+1,1.5,0\nc,2.5,0\nd,9.5,0\n");
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn files(&self) -> Vec<String> {
        let names = self.0.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
        names.sort();
        names
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_qsrank"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    fn run(&self, line: &str) -> Ran {
        finish(&mut self.command(line))
    }

    /// The standard output of a command that succeeds.
    #[track_caller]
    fn out(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!(ran.code, Some(0), "{line}: {}", ran.err);
        ran.out
    }

    #[track_caller]
    fn fails(&self, line: &str, message: &str) {
        let ran = self.run(line);
        let slashed = |text: &str| text.replace(std::path::MAIN_SEPARATOR, "/");
        assert!(
            matches!(ran.code, Some(1 | 2)) && slashed(&ran.err).contains(&slashed(message)),
            "{line}: {:?} {}",
            ran.code,
            ran.err
        );
    }

    /// The message for a file that does not exist, in this system's words.
    fn absent(&self, name: &str) -> String {
        format!("{name}: {}", std::fs::File::open(self.path(name)).unwrap_err())
    }
}

fn finish(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code(), out, err }
}

fn npy(dim: usize, values: &[f32]) -> Vec<u8> {
    let header = format!(
        "{{'descr': '<f4', 'fortran_order': False, 'shape': ({}, {dim}), }}",
        values.len() / dim
    );
    [
        b"\x93NUMPY\x01\x00\x76\x00",
        format!("{header:117}\n").as_bytes(),
        bytemuck::cast_slice(values),
    ]
    .concat()
}

/// `rows` different points in the unit square.
fn square(rows: usize) -> Vec<u8> {
    let point =
        |row: usize| [row as f32 / rows as f32, (row as f64 * 0.618_033_988_7).fract() as f32];
    npy(2, &(0..rows).flat_map(point).collect::<Vec<_>>())
}
