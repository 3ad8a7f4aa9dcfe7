//! Keeping a URL's secrets out of the process list and out of messages.

use std::ffi::{CStr, OsString, c_char, c_int};
use std::path::Path;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicPtr, Ordering};

use anyhow::{Context, Result, bail};
use media::{Url, without_secrets};
use system::text;

/// As they were given.
static ARGUMENTS: LazyLock<Vec<OsString>> = LazyLock::new(|| std::env::args_os().collect());
/// The memory that `ps` shows, which the standard library only lends copies of.
static ARGV: AtomicPtr<*mut c_char> = AtomicPtr::new(std::ptr::null_mut());

#[cfg(any(all(target_os = "linux", target_env = "gnu"), target_os = "macos"))]
#[used]
// SAFETY: glibc and macOS call each function in this section before `main`, with the arguments of `main`.
#[cfg_attr(target_os = "linux", unsafe(link_section = ".init_array"))]
#[cfg_attr(target_os = "macos", unsafe(link_section = "__DATA,__mod_init_func"))]
static FIND_ARGV: extern "C" fn(c_int, *mut *mut c_char) = {
    extern "C" fn find(_: c_int, argv: *mut *mut c_char) {
        ARGV.store(argv, Ordering::Relaxed);
    }
    find
};

/// The process's arguments. From now on, other users see them without their secrets.
pub fn take_arguments() -> &'static [OsString] {
    let (arguments, argv) = (&*ARGUMENTS, ARGV.load(Ordering::Relaxed));
    for (index, argument) in arguments.iter().enumerate().filter(|_| !argv.is_null()) {
        let argument = argument.to_string_lossy();
        if !argument.contains("://") {
            continue;
        }
        // SAFETY: `argv` has a writable, NUL-terminated string for each argument, and nothing reads them again.
        let memory = unsafe {
            let start = *argv.add(index);
            std::slice::from_raw_parts_mut(start.cast::<u8>(), CStr::from_ptr(start).count_bytes())
        };
        memory
            .iter_mut()
            .zip(without_secrets(&argument).bytes().chain(std::iter::repeat(0)))
            .for_each(|(byte, new)| *byte = new);
    }
    arguments
}

/// Any URL among the arguments loses its secrets, wherever it was meant to go.
pub fn removed_from(message: &str) -> String {
    ARGUMENTS.iter().map(|argument| argument.to_string_lossy()).fold(message.to_owned(), |message, argument| {
        argument
            .find("://")
            .map_or(message.clone(), |at| message.replace(&argument[at..], &without_secrets(&argument[at..])))
    })
}

/// The URL in a text file. No error quotes the file, which may hold a bare password.
pub fn read_url(path: &Path) -> Result<Url> {
    let (text, name) = (text::read(path)?, path.display());
    match text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')).collect::<Vec<_>>()[..]
    {
        [line] => Url::parse(line).with_context(|| format!("cannot use the line in {name}")),
        ref lines => bail!("{name} must hold one URL on one line, but has {} lines", lines.len()),
    }
}
