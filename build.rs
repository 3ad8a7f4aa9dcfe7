//! Links the distribution's OpenBLAS statically. `openblas-src` finds it, but links the shared library.

use std::path::Path;

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    let Ok(folder) = pkg_config::get_variable("openblas", "libdir") else { return };
    if Path::new(&folder).join("libopenblas.a").exists() {
        println!("cargo:rustc-link-search=native={folder}");
        println!("cargo:rustc-link-lib=static:-bundle=openblas");
        println!("cargo:rustc-link-lib=gfortran");
    }
}
