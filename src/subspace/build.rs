//! Links the system's OpenBLAS: on Linux statically if it has an archive, and as a shared library otherwise.

use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    let is_mac = std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "macos");
    let known = pkg_config::get_variable("openblas", "libdir").ok().filter(|folder| !folder.is_empty());
    let folder = known.or_else(|| is_mac.then(homebrew_folder).flatten()).unwrap_or_default();
    if !folder.is_empty() {
        println!("cargo:rustc-link-search=native={folder}");
    }
    // Homebrew's archive needs libomp and gfortran's libraries, each in a folder of its own. Its shared library knows
    // where those are.
    if !is_mac && Path::new(&folder).join("libopenblas.a").exists() {
        // GNU ld reads an archive once, before it has seen the crates that call LAPACK. What none calls is still
        // dropped.
        println!("cargo:rustc-link-lib=static:-bundle,+whole-archive=openblas");
        println!("cargo:rustc-link-lib=gfortran");
    } else {
        println!("cargo:rustc-link-lib=openblas");
    }
}

/// Homebrew keeps OpenBLAS out of the folders that pkg-config and the linker search.
fn homebrew_folder() -> Option<String> {
    let answer =
        Command::new("brew").args(["--prefix", "openblas"]).output().ok().filter(|answer| answer.status.success())?;
    Some(format!("{}/lib", String::from_utf8(answer.stdout).ok()?.trim()))
}
