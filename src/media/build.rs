//! Puts FFmpeg's folder first in the linker's search. libcurl adds the system's folder, which may hold another FFmpeg
//! than the one whose headers were read. It also says where that FFmpeg keeps a stream's side data.

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    ["FFMPEG_DIR", "PKG_CONFIG_PATH"].iter().for_each(|name| println!("cargo:rerun-if-env-changed={name}"));
    let given = std::env::var("FFMPEG_DIR").map(|prefix| format!("{prefix}/lib"));
    if let Ok(folder) = given.or_else(|_| pkg_config::get_variable("libavformat", "libdir")) {
        println!("cargo:rustc-link-search=native={folder}");
    }
    println!("cargo:rustc-check-cfg=cfg(side_data_in_parameters)");
    if std::env::var("DEP_FFMPEG_FFMPEG_6_1").is_ok_and(|is_that_new| is_that_new == "true") {
        println!("cargo:rustc-cfg=side_data_in_parameters");
    }
}
