//! The `reprocs` program.

use std::io::Write;

/// It keeps what is freed for the next frame, whichever thread frees it. The system's would map and clear it anew.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// It would reserve a gibibyte at its first use, which counts against `ulimit -v`. This makes it 64 MiB at a time.
#[cfg(target_os = "linux")]
#[used]
// SAFETY: the section holds pointers to C functions that take nothing; the number puts this before any that allocates.
#[unsafe(link_section = ".init_array.00040")]
static RESERVE_LITTLE: extern "C" fn() = {
    extern "C" fn set() {
        mimalloc::option_set(mimalloc::sys::mi_option_arena_reserve, 64 << 10);
    }
    set
};

fn main() {
    // SAFETY: no other thread of ours exists yet. Only on Linux can the variable below be set early enough.
    unsafe {
        std::env::set_var("OMP_NUM_THREADS", "1");
        openblas_set_num_threads(1);
    }
    // Huge pages take more memory, and in a virtual machine the first touch of one is dear. Set any earlier, this would
    // forbid them to FFmpeg too.
    mimalloc::option_set_enabled(mimalloc::sys::mi_option_allow_thp, false);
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
