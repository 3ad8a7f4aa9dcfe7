//! The allocator of the program and of the Python module, each of which includes this file. A library must not choose one.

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

/// They take more memory, and in a virtual machine the first touch of one is dear. Set before the allocator has started,
/// this would forbid them to the whole process.
pub fn ask_for_no_huge_pages() {
    mimalloc::option_set_enabled(mimalloc::sys::mi_option_allow_thp, false);
}
