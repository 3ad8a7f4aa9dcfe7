//! The `reprocs` program.

use std::process::ExitCode;

/// It asks for huge pages, and keeps what is freed for the next frame. Page faults would take a tenth of a short run.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // SAFETY: no other thread of ours exists yet. Only on Linux can the variable below be set early enough.
    unsafe {
        std::env::set_var("OMP_NUM_THREADS", "1");
        openblas_set_num_threads(1);
    }
    reprocs::cli::run()
}

unsafe extern "C" {
    fn openblas_set_num_threads(count: std::ffi::c_int);
}

/// OpenBLAS starts a thread for each core, each with a large buffer, before `main` runs. We split its work over our
/// own pool instead, which `--threads` bounds and which adds up in one order. So this runs earlier still.
#[cfg(target_os = "linux")]
#[used]
// SAFETY: the section holds pointers to C functions that take nothing; the number puts this before OpenBLAS's.
#[unsafe(link_section = ".init_array.00050")]
static KEEP_BLAS_ON_ONE_THREAD: extern "C" fn() = {
    extern "C" fn set() {
        // SAFETY: no other thread of ours exists yet, and both arguments are NUL-terminated.
        unsafe { libc::setenv(c"OPENBLAS_NUM_THREADS".as_ptr(), c"1".as_ptr(), 1) };
    }
    set
};
