//! What becomes of the keys that earlier releases stored in config files and models.

use toml::{Table, Value};

enum Fate {
    /// It has no effect any more, for this reason.
    Removed(&'static str),
    /// It counted frames, where this key has seconds. -1 stood for no count.
    InSeconds(&'static str),
    /// Earlier releases wrote this value for everyone, so in their files it is no choice of the user's.
    OldDefault(i64),
    /// In their files, the first word meant what the second does today.
    Reworded(&'static str, &'static str),
}

const MIGRATIONS: [(&str, Fate); 8] = [
    ("scene.relearn_after", Fate::InSeconds("scene.relearn_seconds")),
    ("scene.absorb_after", Fate::InSeconds("scene.absorb_seconds")),
    ("scene.colour", Fate::Removed("the network always sees colour")),
    ("scene.texture", Fate::Removed("the network always sees texture")),
    ("scene.shapes", Fate::Removed("the network always decides an object's shape")),
    ("input.require_certificate", Fate::Removed("certificates are checked unless `input.insecure` is true")),
    ("input.reconnects", Fate::OldDefault(4)),
    ("output.background", Fate::Reworded("model", "auto")),
];

pub enum Migrated {
    Unchanged,
    Dropped,
    Word(&'static str),
    /// The key for a time in seconds, and the frames that it is to last, if any are given.
    Frames(&'static str, Option<u32>),
}

fn fate(key: &str) -> Option<&'static Fate> {
    MIGRATIONS.iter().find(|row| row.0 == key).map(|row| &row.1)
}

/// For one `key` of a `file`. An impossible value is left unchanged, to be refused like any other.
pub fn migrate(key: &str, value: &Value, file: &Table) -> Migrated {
    let has = |key: &str| key.split_once('.').and_then(|(table, key)| file.get(table)?.get(key)).is_some();
    let is_old_file = || MIGRATIONS.iter().any(|(key, fate)| matches!(fate, Fate::Removed(_)) && has(key));
    match (fate(key), value) {
        (Some(Fate::Removed(_)), Value::Boolean(_)) => Migrated::Dropped,
        (Some(Fate::InSeconds(new)), &Value::Integer(count @ -1..=0xffff_ffff)) => {
            Migrated::Frames(new, count.try_into().ok())
        }
        (Some(Fate::OldDefault(old)), Value::Integer(value)) if value == old && is_old_file() => Migrated::Dropped,
        (Some(Fate::Reworded(old, new)), Value::String(word)) if word == old && is_old_file() => Migrated::Word(new),
        _ => Migrated::Unchanged,
    }
}

/// What to tell someone who sets `key`, with or without its table, if it is gone.
pub fn advice(key: &str) -> Option<String> {
    match MIGRATIONS.iter().find(|row| row.0 == key || row.0.rsplit('.').next() == Some(key))?.1 {
        Fate::Removed(reason) => Some(format!("`{key}` is gone: {reason}")),
        Fate::InSeconds(new) => Some(format!("`{key}` is gone: give the time in seconds, as `{new}`")),
        Fate::OldDefault(_) | Fate::Reworded(..) => None,
    }
}
