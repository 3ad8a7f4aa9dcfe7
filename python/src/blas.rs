//! Keeps this module's own OpenBLAS from starting threads, and leaves those of NumPy and OpenCV as they are.
//!
//! OpenBLAS is linked in statically, and its symbols are not exported. It reads its number of threads from the
//! environment while the module is being loaded, so the variable is changed for just that moment.

use std::ffi::{CStr, CString};
use std::sync::Mutex;

const VARIABLE: &CStr = c"OPENBLAS_NUM_THREADS";

/// While the variable is changed: the value that it had, if any.
static BEFORE: Mutex<Option<Option<CString>>> = Mutex::new(None);

#[cfg(target_os = "linux")]
#[used]
// SAFETY: the section holds pointers to C functions that take nothing; the number puts this before OpenBLAS's.
#[unsafe(link_section = ".init_array.00050")]
static KEEP_BLAS_ON_ONE_THREAD: extern "C" fn() = {
    extern "C" fn set() {
        let Ok(mut before) = BEFORE.lock() else { return };
        // SAFETY: an import holds the GIL, as `os.putenv` does. The old value is copied before it is replaced.
        unsafe {
            let value = libc::getenv(VARIABLE.as_ptr());
            *before = Some((!value.is_null()).then(|| CStr::from_ptr(value).to_owned()));
            libc::setenv(VARIABLE.as_ptr(), c"1".as_ptr(), 1);
        }
    }
    set
};

unsafe extern "C" {
    fn openblas_set_num_threads(count: std::ffi::c_int);
}

/// For each of our own threads. Where OpenBLAS is built on OpenMP, as Homebrew's is, each has a setting of its own.
pub fn keep_on_this_thread() {
    if !cfg!(target_os = "linux") {
        // SAFETY: the function takes any number.
        unsafe { openblas_set_num_threads(1) };
    }
}

pub fn restore_environment() {
    let Some(before) = BEFORE.lock().ok().and_then(|mut before| before.take()) else { return };
    // SAFETY: an import holds the GIL, as `os.putenv` does, and the strings are NUL-terminated.
    unsafe {
        match before {
            Some(value) => libc::setenv(VARIABLE.as_ptr(), value.as_ptr(), 1),
            None => libc::unsetenv(VARIABLE.as_ptr()),
        };
    }
}
