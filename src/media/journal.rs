//! What a run has to tell its user, gathered from any thread.

use std::sync::{Arc, Mutex, PoisonError};

/// A ruined file must not fill memory or the terminal with messages.
const MOST_ENTRIES: usize = 200;

#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Entries>>);

#[derive(Clone, Default)]
pub struct Entries {
    pub notices: Vec<String>,
    /// Risks, which are told even in a quiet run.
    pub warnings: Vec<String>,
    /// Parts of the input that could not be read.
    pub damage: Vec<String>,
}

impl Journal {
    pub fn notice(&self, message: impl Into<String>) {
        add(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner).notices, message.into());
    }

    pub fn warning(&self, message: impl Into<String>) {
        add(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner).warnings, message.into());
    }

    pub fn damage(&self, message: impl Into<String>) {
        add(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner).damage, message.into());
    }

    pub fn entries(&self) -> Entries {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// A file that is read twice says the same things twice, so repeats are dropped.
fn add(entries: &mut Vec<String>, message: String) {
    let message = if entries.len() < MOST_ENTRIES { message } else { "and more of the same".to_owned() };
    if !entries.contains(&message) {
        entries.push(message);
    }
}
