//! Thumbnails of the image files that rows name.

use std::panic::catch_unwind;
use std::path::{Path, PathBuf};

use base64::Engine;
use image::codecs::jpeg::JpegEncoder;
use image::error::{LimitError, LimitErrorKind};
use image::metadata::Orientation;
use image::{
    DynamicImage, ImageDecoder, ImageError, ImageReader, ImageResult, Limits, Rgb, RgbImage,
};

/// The longer side of a thumbnail, in pixels, and its quality as a JPEG.
const SIDE: u32 = 160;
const QUALITY: u8 = 75;
/// The most bytes of an image's file, and of its pixels: about 90 million of those in colour.
const LARGEST: usize = 256 << 20;
/// Decoding may hold the pixels, the file, and two bytes of a progressive JPEG's for each byte of pixels.
const COPIES: usize = 4;
/// Not all of these can be decoded, but they show that a column names images.
const EXTENSIONS: [&str; 11] =
    ["avif", "bmp", "gif", "heic", "jfif", "jpeg", "jpg", "png", "tif", "tiff", "webp"];

pub enum Picture {
    /// As a `data:` address.
    Thumbnail(String),
    NotFound,
    TooLarge,
    Unreadable,
}

/// Whether a `name` is that of an image file. Nothing is fetched, so an address on the web is none.
pub fn is_path(name: &str) -> bool {
    let is_known = |end: &str| EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(end));
    name.rsplit_once('.').is_some_and(|(_, end)| is_known(end)) && !name.contains("://")
}

/// The image at a path that is absolute, or relative to the first of some `folders` that has it.
/// Decoding it takes at most about this `memory`.
pub fn picture(name: &str, folders: &[PathBuf], memory: usize) -> Picture {
    // Opening anything but a plain file might never end.
    let Some(path) = folders.iter().map(|folder| folder.join(name)).find(|at| at.is_file()) else {
        return Picture::NotFound;
    };
    match catch_unwind(|| thumbnail(&path, (memory / COPIES).min(LARGEST) as u64)) {
        Ok(Ok(jpeg)) => {
            let encoded = base64::engine::general_purpose::STANDARD.encode(jpeg);
            Picture::Thumbnail(format!("data:image/jpeg;base64,{encoded}"))
        }
        Ok(Err(ImageError::Limits(_))) => Picture::TooLarge,
        _ => Picture::Unreadable,
    }
}

fn thumbnail(path: &Path, most_bytes: u64) -> ImageResult<Vec<u8>> {
    let check = |bytes: u64| match bytes > most_bytes {
        true => Err(ImageError::Limits(LimitError::from_kind(LimitErrorKind::InsufficientMemory))),
        false => Ok(()),
    };
    check(path.metadata()?.len())?;
    let (mut reader, mut limits) =
        (ImageReader::open(path)?.with_guessed_format()?, Limits::default());
    limits.max_alloc = Some(most_bytes);
    reader.limits(limits);
    let mut decoder = reader.into_decoder()?;
    check(decoder.total_bytes())?;
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut image = DynamicImage::from_decoder(decoder)?;
    if image.width().max(image.height()) > SIDE {
        image = image.thumbnail(SIDE, SIDE);
    }
    image.apply_orientation(orientation);
    let image = image.to_rgba8();
    // JPEG has no transparency. On grey, both black and white drawings show.
    let flat = RgbImage::from_fn(image.width(), image.height(), |x, y| {
        let [red, green, blue, alpha] = image.get_pixel(x, y).0.map(u32::from);
        Rgb([red, green, blue].map(|own| ((own * alpha + 204 * (255 - alpha)) / 255) as u8))
    });
    let mut jpeg = Vec::new();
    JpegEncoder::new_with_quality(&mut jpeg, QUALITY).encode_image(&flat)?;
    Ok(jpeg)
}
