//! Vectors that are used again instead of freed: fresh memory for every frame would cost more in page faults than
//! filling it does.

use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, PoisonError};

/// A program that goes through footage of many sizes must not keep buffers of each for ever.
const MAX_SPARE: usize = 128;

static SPARE: Mutex<Vec<Vec<f32>>> = Mutex::new(Vec::new());

#[derive(Default)]
pub struct Buffer(Vec<f32>);

impl Buffer {
    /// Its values are left over from an earlier use.
    pub fn dirty(length: usize) -> Self {
        let mut spare = SPARE.lock().unwrap_or_else(PoisonError::into_inner);
        let found = spare.iter().rposition(|values| values.len() == length).map(|index| spare.remove(index));
        drop(spare);
        Self(found.unwrap_or_else(|| vec![0.0; length]))
    }

    pub fn copy_of(values: &[f32]) -> Self {
        let mut buffer = Self::dirty(values.len());
        buffer.copy_from_slice(values);
        buffer
    }
}

impl Clone for Buffer {
    fn clone(&self) -> Self {
        Self::copy_of(self)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            let mut spare = SPARE.lock().unwrap_or_else(PoisonError::into_inner);
            if spare.len() == MAX_SPARE {
                spare.remove(0);
            }
            spare.push(std::mem::take(&mut self.0));
        }
    }
}

impl Deref for Buffer {
    type Target = [f32];

    #[inline]
    fn deref(&self) -> &[f32] {
        &self.0
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.0
    }
}
