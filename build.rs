//! Links the distribution's OpenBLAS: statically where it has an archive, and as a shared library otherwise.

use std::path::Path;

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    let folder = pkg_config::get_variable("openblas", "libdir").unwrap_or_default();
    if !folder.is_empty() {
        println!("cargo:rustc-link-search=native={folder}");
    }
    if Path::new(&folder).join("libopenblas.a").exists() {
        println!("cargo:rustc-link-lib=static:-bundle=openblas");
        println!("cargo:rustc-link-lib=gfortran");
    } else {
        println!("cargo:rustc-link-lib=openblas");
    }
}
