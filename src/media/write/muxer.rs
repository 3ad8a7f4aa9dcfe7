//! Opening a video file to write.

use std::ffi::CStr;
use std::path::Path;
use std::ptr::{null, null_mut};

use anyhow::Result;
use ffmpeg_next::format::context;
use ffmpeg_next::{Dictionary, ffi};

use crate::ffmpeg::glue::{check, file_url};

/// The comment in every video of ours, by which a later run knows that it is no footage.
pub const OUR_COMMENT: &str = "Made by reprocs";

/// ffmpeg-next's own function takes only names that are UTF-8.
pub fn open_output(path: &Path, muxer: &CStr, creation_time: Option<&str>) -> Result<context::Output> {
    let url = file_url(path)?;
    // SAFETY: the context is wrapped as soon as it exists, and the wrapper closes `pb` and frees it.
    let mut output = unsafe {
        let mut context = null_mut();
        let guessed = null::<ffi::AVOutputFormat>() as _;
        check(ffi::avformat_alloc_output_context2(&mut context, guessed, muxer.as_ptr(), url.as_ptr()))?;
        let output = context::Output::wrap(context);
        check(ffi::avio_open(&mut (*context).pb, url.as_ptr(), ffi::AVIO_FLAG_WRITE))?;
        output
    };
    let date = creation_time.map(|time| ("creation_time", time));
    output.set_metadata(Dictionary::from_iter([("comment", OUR_COMMENT)].into_iter().chain(date)));
    Ok(output)
}
