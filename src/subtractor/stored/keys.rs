//! Settings that a stored file may hold, but that must not take effect.

use anyhow::Result;
use toml::{Table, Value};

/// Every model and every printed preset had this, until the default became ten minutes.
const OLD_RECONNECTS: Value = Value::Integer(4);

/// Whether a `key` of a config file, or of a model's settings, is to be passed over.
pub fn is_outdated(key: &str, file: &Table) -> bool {
    let input = |key: &str| file.get("input")?.get(key);
    match key {
        // True is now the default, and false was written for everyone.
        "input.require_certificate" => input("require_certificate").is_some_and(Value::is_bool),
        "input.reconnects" => input("require_certificate").is_some() && input("reconnects") == Some(&OLD_RECONNECTS),
        _ => false,
    }
}

/// For the settings of models from before `input.require_certificate`, which `is_outdated` goes by.
pub fn without_old_reconnects(settings: &str) -> Result<String> {
    without(settings, |key, value| key == "reconnects" && *value == OLD_RECONNECTS)
}

pub fn without_insecure(settings: &str) -> Result<String> {
    without(settings, |key, _| key == "insecure")
}

fn without(settings: &str, is_dropped: impl Fn(&str, &Value) -> bool) -> Result<String> {
    let mut table: Table = settings.parse()?;
    if let Some(Value::Table(input)) = table.get_mut("input") {
        input.retain(|key, value| !is_dropped(key, value));
    }
    Ok(table.to_string())
}
