//! This module's own allocator. It keeps what is freed for the next frame, where the system's would map and clear each
//! picture anew. Python's and NumPy's stay as they are.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// As in the program, it must not reserve a gibibyte of what `ulimit -v` allows.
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

/// As in the program. Set while the module is loaded, this would forbid them to the whole process.
pub fn ask_for_no_huge_pages() {
    mimalloc::option_set_enabled(mimalloc::sys::mi_option_allow_thp, false);
}
