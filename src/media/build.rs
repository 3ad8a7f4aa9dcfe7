//! Puts FFmpeg's folder first in the linker's search. libcurl adds the system's folder, which may hold another FFmpeg
//! than the one whose headers were read.

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    ["FFMPEG_DIR", "PKG_CONFIG_PATH"].iter().for_each(|name| println!("cargo:rerun-if-env-changed={name}"));
    let given = std::env::var("FFMPEG_DIR").map(|prefix| format!("{prefix}/lib"));
    if let Ok(folder) = given.or_else(|_| pkg_config::get_variable("libavformat", "libdir")) {
        println!("cargo:rustc-link-search=native={folder}");
    }
}
