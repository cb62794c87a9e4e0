//! The sources of the shaders, with the constants that they share with the host.

use std::mem::offset_of;

use super::transfer::{SPREAD, STIR};
use crate::Storage;
use crate::model::frame::POINT_LIMIT;
use crate::model::margins::{
    BOX_RAISED, COORDINATE_ERROR, DEVICE_SKETCHING, ERROR_RAISED, HALVING, LONGEST_REACH, RAISED,
    RUN,
};
use crate::model::sketch::{BLOCK, BYTE_LIMIT, HALF_LIMIT, LEVEL, Sketch, Slab, WORDS};
use crate::model::weights::{NEVER, ONE};
use crate::stages::Pair;

/// The most rows in a piece. However it is aligned, 32 threads of eight rows each cover it.
pub(super) const PIECE_ROWS: usize = 252;
/// The queries that one workgroup of the scan takes for a piece of that size. Reasoned.
pub(super) const GROUP_QUERIES: usize = 512;
/// The rows and the queries that a workgroup multiplies at a time: four by four for each of 64
/// threads. Reasoned.
pub(super) const TILE: usize = 32;
/// The pairs that one workgroup of refinement takes. Reasoned.
pub(super) const GROUP_PAIRS: usize = 32;
/// The workgroups in a row, where there may be more than one dimension of a dispatch holds. Reasoned.
pub(super) const ACROSS: usize = 1024;
/// The rows that one workgroup counts the differing bits of. Reasoned.
pub(super) const CODE_ROWS: usize = 64;

/// The places that a pair tries in the set of `name.wgsl`. Reasoned: with a quarter of them taken, all
/// are for one pair in 256.
pub(super) const PROBES: usize = 4;
/// In place of an offset: that output is not wanted.
pub(super) const NOWHERE: usize = u32::MAX as usize;

/// The checksums of a submission.
#[derive(Clone, Copy)]
pub(super) enum Sum {
    Uploads,
    Output,
}

/// The (query, row) pairs left after a step.
#[derive(Clone, Copy)]
pub(super) enum Count {
    Probed,
    Candidates,
    Hits,
    Kept,
    /// The high word of `Probed`.
    Carries,
}

// `Sketch` in `common.wgsl` reads the host's sketches as they are, and `sketch.wgsl` writes them so.
const _: () = assert!(
    WORDS == 8
        && offset_of!(Sketch, words) == 0
        && offset_of!(Sketch, tail_reach) == 32
        && offset_of!(Sketch, threshold) == 36
        && offset_of!(Sketch, start_halves) == 40
        && offset_of!(Sketch, offset) == 44
        && offset_of!(Sketch, square) == 48
        && offset_of!(Sketch, error) == 52
        && size_of::<Sketch>() == 64
);

fn constants() -> String {
    // Slabs are read 16 bytes at a time.
    let whole = [
        ("BLOCK", BLOCK),
        ("LEVEL", LEVEL),
        ("BYTE_LIMIT", BYTE_LIMIT as usize),
        ("TILE", TILE),
        ("SLAB", size_of::<Slab>() / 16),
        ("LINE", 4 * BLOCK / 16),
        ("WORDS_AT", offset_of!(Slab, words) / 16),
        ("BIAS_AT", offset_of!(Slab, bias) / 16),
        ("TAIL_ERROR_AT", offset_of!(Slab, tail_error) / 16),
        ("PIECE_ROWS", PIECE_ROWS),
        ("GROUP_PAIRS", GROUP_PAIRS),
        ("ACROSS", ACROSS),
        ("CODE_ROWS", CODE_ROWS),
        ("PROBES", PROBES),
        ("NOWHERE", NOWHERE),
        ("HALVES", Storage::F16 as usize),
        ("SIGNED_BYTES", Storage::I8 as usize),
        ("RUN", RUN),
        ("HALVING", HALVING as usize),
        ("ONE", ONE as usize),
        ("NEVER", NEVER as usize),
        ("SPREAD", SPREAD as usize),
        ("STIR", STIR as usize),
        ("UPLOADS", Sum::Uploads as usize),
        ("OUTPUT", Sum::Output as usize),
        ("PROBED", Count::Probed as usize),
        ("CANDIDATES", Count::Candidates as usize),
        ("HITS", Count::Hits as usize),
        ("KEPT", Count::Kept as usize),
        ("CARRIES", Count::Carries as usize),
    ];
    let lines = whole.map(|(name, value)| format!("const {name}: u32 = {value}u;\n"));
    let floats = [
        ("RAISED", RAISED),
        ("BOX_RAISED", BOX_RAISED),
        ("COORDINATE_ERROR", COORDINATE_ERROR),
        ("LONGEST_REACH", LONGEST_REACH),
        ("POINT_LIMIT", POINT_LIMIT),
        ("HALF_LIMIT", HALF_LIMIT.into()),
        ("ERROR_RAISED", ERROR_RAISED),
        ("SURE", Pair::SURE.into()),
        ("DEVICE_SKETCHING", DEVICE_SKETCHING),
    ];
    let floats = floats.map(|(name, value)| format!("const {name}: f32 = {value:?};\n"));
    lines.concat() + &floats.concat()
}

/// The logarithm of each of up to eight `weights` in four bits, the first lowest.
pub(super) fn shifts(weights: &[i32]) -> usize {
    weights.iter().rev().fold(0, |all, weight| all << 4 | weight.ilog2() as usize)
}

macro_rules! shaders {
    ($($variant:ident: $($file:literal)+;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(super) enum Shader { $($variant),* }

        impl Shader {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            fn text(self) -> &'static str {
                match self {
                    $(Self::$variant => {
                        concat!($(include_str!(concat!("../../shaders/", $file, ".wgsl"))),+)
                    })*
                }
            }
        }
    };
}
shaders! {
    Checksum: "checksum";
    Fill: "fill";
    Live: "live";
    Gather: "points" "gather";
    GatherPacked: "packed" "gather";
    Unpack: "slabs" "unpack";
    Project: "project";
    Binarize: "binarize";
    Sketch: "threshold" "sketch";
    PickQueries: "threshold" "pick" "as_queries";
    PickSlabs: "pick" "as_slabs";
    Tables: "tables";
    ScoreAll: "score_all";
    Select: "select";
    ProductsInt8: "threads" "int8" "dots" "slabs" "tile" "products";
    ProductsF32: "threads" "f32" "dots" "slabs" "tile" "products";
    ProductsMatrix: "matrices" "slabs" "tile" "products";
    Tops: "tops";
    Best: "best";
    Members: "members";
    Sums: "sums";
    Pack: "pack";
    Thresholds: "threshold" "thresholds";
    Signs: "score" "signs";
    Cells: "score" "cells";
    Boxes: "score" "boxes";
    Stream: "threads" "int8" "slabs" "scan" "stream";
    TilesInt8: "threads" "int8" "dots" "slabs" "tile" "scan" "tiles";
    TilesF32: "threads" "f32" "dots" "slabs" "tile" "scan" "tiles";
    TilesMatrix: "matrices" "slabs" "tile" "scan" "tiles";
    Launch: "launch";
    Refine: "points" "refine";
    RefinePacked: "packed" "refine";
    Hamming: "hamming";
    Once: "once";
    Keep: "keep";
    Tally: "tally";
    Name: "name";
}

impl Shader {
    /// Those that need a device's matrix units.
    pub const ON_MATRICES: [Self; 2] = [Self::ProductsMatrix, Self::TilesMatrix];

    /// For a device whose matrices have this `side`, if it has any.
    pub fn source(self, side: Option<u32>) -> String {
        let matrices = side.filter(|_| Self::ON_MATRICES.contains(&self)).map(|side| {
            let matrix = format!("coop_mat{side}x{side}");
            format!(
                "enable f16;\nenable wgpu_cooperative_matrix;\nconst SIDE = {side}u;\n\
                 alias Left = {matrix}<f16, A>;\nalias Right = {matrix}<f16, B>;\n\
                 alias Product = {matrix}<f32, C>;\n"
            )
        });
        let common = include_str!("../../shaders/common.wgsl");
        [&matrices.unwrap_or_default(), &constants(), common, self.text()].concat()
    }
}

/// How a device multiplies the bytes of sketches. All ways give the same integers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Arithmetic {
    Int8,
    F32,
    /// On the matrix units, but for scans that int8 `streams` sooner.
    Matrix {
        streams: bool,
    },
}

impl Arithmetic {
    /// As `QSRANK_GPU_SCAN` and the table of rates have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Int8 => "int8",
            Self::F32 => "f32",
            Self::Matrix { .. } => "matrix",
        }
    }

    pub(super) fn products(self) -> Shader {
        match self {
            Self::Int8 => Shader::ProductsInt8,
            Self::F32 => Shader::ProductsF32,
            Self::Matrix { .. } => Shader::ProductsMatrix,
        }
    }

    /// The scan whose checks stand from `first` to `last` levels deep. Eight rows of floats would
    /// not fit the registers, so those always go by tiles.
    pub(super) fn scan(self, first: usize, last: usize) -> Shader {
        // A streaming thread may take 512 pairs through all half levels, and its loops are limited.
        const DEEPEST: usize = 32;
        match self {
            Self::Int8 | Self::Matrix { streams: true } if first == 1 && last <= DEEPEST => {
                Shader::Stream
            }
            Self::Int8 => Shader::TilesInt8,
            Self::F32 => Shader::TilesF32,
            Self::Matrix { .. } => Shader::TilesMatrix,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ModuleInfo, Validator};

    use super::Shader;

    /// Those that every device runs.
    fn portable() -> impl Iterator<Item = Shader> {
        Shader::ALL.iter().copied().filter(|shader| !Shader::ON_MATRICES.contains(shader))
    }

    /// Valid without any optional capability, unless it has matrices of some `side`.
    fn parsed(shader: Shader, side: Option<u32>) -> (naga::Module, ModuleInfo) {
        let source = &shader.source(side);
        let needed = side.map_or(Capabilities::empty(), |_| {
            Capabilities::COOPERATIVE_MATRIX | Capabilities::SHADER_FLOAT16 | Capabilities::SUBGROUP
        });
        let module = naga::front::wgsl::parse_str(source)
            .unwrap_or_else(|error| panic!("{shader:?}: {}", error.emit_to_string(source)));
        let info = (Validator::new(Default::default(), needed).validate(&module))
            .unwrap_or_else(|error| panic!("{shader:?}: {}", error.emit_to_string(source)));
        (module, info)
    }

    fn hlsl(shader: Shader, shader_model: hlsl::ShaderModel) -> String {
        let ((module, info), mut text) = (parsed(shader, None), String::new());
        let options = hlsl::Options {
            shader_model,
            zero_initialize_workgroup_memory: false,
            ..Default::default()
        };
        let written = hlsl::Writer::new(&mut text, &options, &Default::default())
            .write(&module, &info, None)
            .unwrap_or_else(|error| panic!("{shader:?}: {error}"));
        assert!(matches!(written.entry_point_names[..], [Ok(_)]), "{shader:?}");
        text
    }

    #[test]
    fn every_shader_translates_for_metal_direct3d_and_vulkan() {
        let on_matrices =
            [8, 16].into_iter().flat_map(|side| Shader::ON_MATRICES.map(|at| (at, Some(side))));
        for (shader, side) in portable().map(|shader| (shader, None)).chain(on_matrices) {
            let (module, info) = parsed(shader, side);
            // Metal's matrices have a side of 8, and Direct3D has none.
            let versions: &[_] = match side {
                None => &[(2, 0), (3, 1)],
                Some(8) => &[(2, 3), (3, 1)],
                Some(_) => &[],
            };
            for &lang_version in versions {
                let options = msl::Options { lang_version, ..Default::default() };
                let (text, written) =
                    msl::write_string(&module, &info, &options, &Default::default())
                        .unwrap_or_else(|error| panic!("{shader:?}: {error}"));
                assert!(matches!(written.entry_point_names[..], [Ok(_)]), "{shader:?}");
                assert!(text.contains("kernel void"), "{shader:?}");
            }
            for model in [hlsl::ShaderModel::V5_1, hlsl::ShaderModel::V6_4] {
                let is_sound = side.is_some() || hlsl(shader, model).contains("[numthreads(");
                assert!(is_sound, "{shader:?}");
            }
            let lang_version = if side.is_some() { (1, 3) } else { (1, 0) };
            let options = spv::Options { lang_version, ..Default::default() };
            let words = spv::write_vec(&module, &info, &options, None)
                .unwrap_or_else(|error| panic!("{shader:?}: {error}"));
            assert_eq!(words[0], 0x0723_0203, "{shader:?}");
        }
    }

    /// `run-tests` hands these files to Tint, whose rules on barriers are stricter than naga's.
    #[test]
    fn the_portable_shaders_are_written_beside_the_tests() {
        let folder = std::env::current_exe().unwrap().with_file_name("shaders");
        _ = std::fs::remove_dir_all(&folder);
        std::fs::create_dir(&folder).unwrap();
        for shader in portable() {
            std::fs::write(folder.join(format!("{shader:?}.wgsl")), shader.source(None)).unwrap();
        }
        assert_eq!(folder.read_dir().unwrap().count(), portable().count());
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn glslang_compiles_the_hlsl() {
        let folder = tempfile::tempdir().unwrap();
        for shader in portable() {
            let path = folder.path().join(format!("{shader:?}.hlsl"));
            std::fs::write(&path, hlsl(shader, hlsl::ShaderModel::V5_1)).unwrap();
            let done = Command::new("glslangValidator")
                .args(["-D", "-V", "-S", "comp", "-e", "main", "-o"])
                .args([folder.path().join("out.spv"), path])
                .output()
                .expect("this test needs glslangValidator, which `run-tests` installs");
            assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stdout));
        }
    }
}
