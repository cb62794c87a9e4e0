//! Lets plain `cargo build` link the extension on macOS, where Python's symbols must be left for
//! the interpreter to supply.

fn main() {
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "macos") {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-undefined,dynamic_lookup");
    }
}
