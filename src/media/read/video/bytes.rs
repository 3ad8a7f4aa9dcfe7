//! Bytes that FFmpeg does not read by itself: a pipe's, and those of several files in a row.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use crate::interrupt;

pub struct Joined {
    paths: std::vec::IntoIter<PathBuf>,
    current: Option<File>,
}

impl Joined {
    pub fn new(paths: Vec<PathBuf>) -> Self {
        Self { paths: paths.into_iter(), current: None }
    }
}

impl Read for Joined {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.current.as_mut().map_or(Ok(0), |file| file.read(out))?;
            match (length == 0 && !out.is_empty()).then(|| self.paths.next()).flatten() {
                Some(path) => self.current = Some(File::open(path)?),
                None => return Ok(length),
            }
        }
    }
}

/// Reads a pipe on a thread of its own, so that Ctrl-C ends a wait for it.
pub struct PipeReader {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: io::Cursor<Vec<u8>>,
}

impl PipeReader {
    pub fn new<R: Read>(open: impl FnOnce() -> io::Result<R> + Send + 'static) -> Self {
        let (sender, chunks) = sync_channel(8);
        std::thread::spawn(move || {
            let forward = || {
                let mut pipe = open()?;
                let mut buffer = vec![0; 1 << 16];
                loop {
                    let length = pipe.read(&mut buffer)?;
                    if length == 0 || sender.send(Ok(buffer[..length].to_vec())).is_err() {
                        return Ok(());
                    }
                }
            };
            forward().map_err(|error| sender.send(Err(error))).ok();
        });
        Self { chunks, current: io::Cursor::default() }
    }
}

impl Read for PipeReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            match self.chunks.recv_timeout(Duration::from_millis(50)) {
                Ok(chunk) => self.current = io::Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) if !interrupt::requested() => {}
                Err(_) => return Ok(0),
            }
        }
        self.current.read(out)
    }
}
