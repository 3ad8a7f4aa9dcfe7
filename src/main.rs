//! The `reprocs` program.

mod allocator;

use std::io::Write;

fn main() {
    // SAFETY: no other thread of ours exists yet. Only on Linux can the variable below be set early enough.
    unsafe {
        std::env::set_var("OMP_NUM_THREADS", "1");
        openblas_set_num_threads(1);
    }
    allocator::ask_for_no_huge_pages();
    let status = reprocs::cli::run();
    // Whoever wrote to it has flushed it already, and has reported any failure.
    std::io::stdout().flush().ok();
    // SAFETY: all files are closed. Unlike `exit`, this does not run the libraries' exit handlers. OpenSSL's frees what
    // threads that are still ending also free.
    unsafe { libc::_exit(status.into()) }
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
