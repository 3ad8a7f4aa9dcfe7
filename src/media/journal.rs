//! What a run has to tell its user, gathered from any thread.

use std::sync::{Arc, Mutex, PoisonError};

/// A ruined file must not fill memory or the terminal with messages.
const MAX_ENTRIES: usize = 200;

#[derive(Clone, Default)]
pub struct Journal {
    entries: Arc<Mutex<Entries>>,
    listener: Option<Arc<Listener>>,
}

type Listener = dyn Fn(&str) + Send + Sync;

#[derive(Clone, Default)]
pub struct Entries {
    pub notices: Vec<String>,
    /// What cannot wait for the end of the run, and is told even in a quiet one.
    pub warnings: Vec<String>,
    /// Parts of the input that could not be read.
    pub damage: Vec<String>,
}

impl Journal {
    /// The `listener` hears each warning at once.
    pub fn telling(listener: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { listener: Some(Arc::new(listener)), ..Self::default() }
    }

    pub fn notice(&self, message: impl Into<String>) {
        add(&mut self.entries.lock().unwrap_or_else(PoisonError::into_inner).notices, message.into());
    }

    pub fn warning(&self, message: impl Into<String>) {
        let message = message.into();
        self.listener.iter().for_each(|listener| listener(&message));
        add(&mut self.entries.lock().unwrap_or_else(PoisonError::into_inner).warnings, message);
    }

    pub fn damage(&self, message: impl Into<String>) {
        add(&mut self.entries.lock().unwrap_or_else(PoisonError::into_inner).damage, message.into());
    }

    pub fn entries(&self) -> Entries {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// A file that is read twice says the same objects twice, so repeats are dropped.
fn add(entries: &mut Vec<String>, message: String) {
    let message = if entries.len() < MAX_ENTRIES { message } else { "and more of the same".to_owned() };
    if !entries.contains(&message) {
        entries.push(message);
    }
}
