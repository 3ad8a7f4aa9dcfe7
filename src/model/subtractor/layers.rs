//! Settings in layers: the defaults, a preset, a config file, flags.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use system::text;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::settings::FrameCounts;
use super::stored::migrations::{Migrated, advice, migrate};
use super::{RunSettings, Usage};

/// The built-in presets. The first line of each describes it.
pub const PRESETS: [(&str, &str); 6] = [
    ("default", include_str!("../../../configs/default.toml")),
    ("paper", include_str!("../../../configs/paper.toml")),
    ("mr", include_str!("../../../configs/mr.toml")),
    ("sl", include_str!("../../../configs/sl.toml")),
    ("lb", include_str!("../../../configs/lb.toml")),
    ("synthetic", include_str!("../../../configs/synthetic.toml")),
];

/// A complete set of values, which later layers overwrite key by key.
#[derive(Clone, Debug)]
pub struct Layers {
    values: Table,
    given: BTreeSet<String>,
    pub(super) frame_counts: FrameCounts,
    /// What to tell the user about keys that a file turns off, but that are gone.
    ignored: Vec<String>,
    basis_file: Option<PathBuf>,
    /// The config file that contributed, for messages.
    file: Option<PathBuf>,
}

impl Layers {
    pub fn defaults() -> Self {
        Self {
            values: PRESETS[0].1.parse().expect("the defaults are valid TOML"),
            given: BTreeSet::new(),
            frame_counts: FrameCounts::new(),
            ignored: Vec::new(),
            basis_file: None,
            file: None,
        }
    }

    pub fn preset(name: &str) -> Result<Self, Usage> {
        let mut layers = Self::defaults();
        if name != PRESETS[0].0 {
            layers.apply_text(preset_text(name)?, name)?;
        }
        Ok(layers)
    }

    pub fn apply_file(&mut self, path: &Path) -> Result<()> {
        let (before, weights) = (self.values["basis"].clone(), self.values["scene"]["weights"].clone());
        self.apply_text(&text::read(path)?, &path.display().to_string())?;
        if self.values["basis"] != before {
            self.basis_file = self.basis_file.take().map(|file| path.with_file_name("").join(file));
        }
        let named = &mut self.values["scene"]["weights"];
        if let Some(name) = named.as_str().filter(|name| *named != weights && !name.is_empty()) {
            *named = path.with_file_name("").join(name).display().to_string().into();
        }
        self.file = Some(path.to_owned());
        Ok(())
    }

    /// `origin` names the text in messages.
    pub fn apply_text(&mut self, text: &str, origin: &str) -> Result<(), Usage> {
        let at = |offset: usize, message: &str| {
            Usage(format!(
                "{origin}, line {}: {message}",
                1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
            ))
        };
        let syntax = |error: toml::de::Error| at(error.span().map_or(0, |span| span.start), error.message().trim_end());
        let (places, values) =
            (DeTable::parse(text).map_err(syntax)?.into_inner(), text.parse::<Table>().map_err(syntax)?);

        let mut entries = Vec::new();
        for (key, place) in &places {
            let (name, value) = (key.get_ref().as_ref(), &values[key.get_ref().as_ref()]);
            match place.get_ref() {
                DeValue::Table(inner) => entries.extend(inner.keys().map(|inner| {
                    (inner.span().start, format!("{name}.{}", inner.get_ref()), &value[inner.get_ref().as_ref()])
                })),
                _ if name == "preset" => {
                    let preset = Self::preset(value.as_str().unwrap_or_default());
                    self.values = preset.map_err(|error| at(key.span().start, &error.0))?.values;
                    self.frame_counts.clear();
                }
                _ => entries.push((key.span().start, name.to_owned(), value)),
            }
        }
        let mut counts = Vec::new();
        for (offset, key, value) in entries {
            match migrate(&key, value, &values) {
                Migrated::Unchanged => self.set(&key, value.clone()).map_err(|error| at(offset, &error.0))?,
                Migrated::Word(word) => self.set(&key, word)?,
                Migrated::Frames(key, count) => counts.push((key, count)),
                Migrated::Dropped if key.starts_with("scene.") && value.as_bool() == Some(false) => {
                    self.ignored.extend(advice(&key).map(|advice| format!("{origin}: {advice}")));
                }
                Migrated::Dropped => {}
            }
        }
        // Within one file, a count wins over the seconds wherever it stands.
        counts.into_iter().for_each(|(key, count)| self.set_frames(key, count));
        Ok(())
    }

    /// Gives a time in frames, which wins over the seconds of its `key` until those are set again.
    pub fn set_frames(&mut self, key: &str, count: Option<u32>) {
        self.frame_counts.remove(key);
        self.frame_counts.extend(count.map(|count| (key.to_owned(), count)));
    }

    /// One line for each key that was ignored, and that would have changed the masks.
    pub fn notices(&self) -> &[String] {
        if self.values["scene"]["noise_support"].as_bool() == Some(true) { &self.ignored } else { &[] }
    }

    /// Sets one key, such as `rank` or `scene.guard`.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) -> Result<(), Usage> {
        let (mut values, value) = (self.values.clone(), value.into());
        // "Never" is 0 in frames and in seconds alike.
        if let Migrated::Frames(key, Some(0)) = migrate(key, &value, &values) {
            return self.set(key, 0.0);
        }
        let slot = match key.split_once('.') {
            Some((table, key)) => values.get_mut(table).and_then(|table| table.get_mut(key)),
            None => values.get_mut(key),
        };
        let Some(slot) = slot.filter(|slot| !slot.is_table()) else { return Err(self.unknown(key)) };
        *slot = value;
        let settings: RunSettings =
            values.clone().try_into().map_err(|error| Usage(format!("{key}: {}", error.message().trim_end())))?;
        self.values = values;
        self.given.insert(key.to_owned());
        self.frame_counts.remove(key);
        if key == "basis" {
            self.basis_file = (!settings.basis.is_empty()).then(|| settings.basis.into());
        }
        Ok(())
    }

    /// Sets one key to a value in TOML's syntax. A string needs no quotes.
    pub fn set_from_text(&mut self, key: &str, text: &str) -> Result<(), Usage> {
        self.set(key, text.trim().parse().unwrap_or_else(|_| Value::from(text.trim())))
    }

    /// The whole name of a key that may be given without its table.
    pub fn qualified(&self, key: &str) -> String {
        let table = self.values.iter().find(|(_, value)| value.get(key).is_some());
        table.map_or_else(|| key.to_owned(), |(table, _)| format!("{table}.{key}"))
    }

    pub fn set_basis(&mut self, path: &Path) {
        self.values["basis"] = path.display().to_string().into();
        self.basis_file = Some(path.to_owned());
    }

    fn unknown(&self, key: &str) -> Usage {
        if let Some(advice) = advice(key) {
            return Usage(advice);
        }
        let keys = self.values.iter().flat_map(|(name, value)| match value.as_table() {
            Some(table) => table.keys().map(|key| format!("{name}.{key}")).collect(),
            None => vec![name.clone()],
        });
        // A key in the wrong table is nearer to its namesake than to its neighbours.
        let last =
            |key: &str| key.rsplit('.').next().unwrap_or(key).to_lowercase().chars().take(64).collect::<String>();
        let likeness = |known: &String| strsim::jaro_winkler(&last(key), &last(known));
        let nearest =
            keys.chain(["preset".to_owned()]).max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or_default();
        Usage(format!("unknown key `{key}`; the nearest valid key is `{nearest}`"))
    }

    pub fn settings(&self) -> Result<RunSettings, Usage> {
        let mut settings: RunSettings =
            self.values.clone().try_into().map_err(|error| Usage(error.message().to_owned()))?;
        let origin = self.file.as_ref().map(|file| format!("with {}: ", file.display())).unwrap_or_default();
        settings.validate().map_err(|error| Usage(format!("{origin}{error}")))?;
        settings.basis_file.clone_from(&self.basis_file);
        settings.given.clone_from(&self.given);
        settings.frame_counts.clone_from(&self.frame_counts);
        Ok(settings)
    }

    /// Every key with its explanation: the defaults' text, with these values.
    pub fn to_text(&self) -> String {
        let (mut out, mut table) = (String::new(), &self.values);
        for line in PRESETS[0].1.lines().skip(1) {
            if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                table = self.values[name].as_table().unwrap_or(table);
            }
            match line.split_once(" = ").and_then(|(key, _)| table.get_key_value(key)) {
                Some((key, value)) => writeln!(out, "{key} = {value}"),
                None => writeln!(out, "{line}"),
            }
            .expect("a string takes any text");
        }
        out
    }
}

pub fn preset_text(name: &str) -> Result<&'static str, Usage> {
    let found = PRESETS.iter().find(|preset| preset.0 == name).map(|preset| preset.1);
    found.ok_or_else(|| {
        Usage(format!("there is no preset `{name}`; there are {}", PRESETS.map(|preset| preset.0).join(", ")))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use testing::seeded;

    use super::*;

    fn reread(layers: &Layers) -> RunSettings {
        let mut again = Layers::preset("synthetic").unwrap();
        again.apply_text(&layers.to_text(), "printed").unwrap();
        RunSettings { given: layers.given.clone(), ..again.settings().unwrap() }
    }

    #[test]
    fn every_preset_prints_as_a_complete_config() {
        for (name, _) in PRESETS {
            let layers = Layers::preset(name).unwrap();
            assert_eq!(reread(&layers), layers.settings().unwrap());
        }
    }

    #[test]
    fn the_defaults_name_every_setting() {
        let layers = Layers::defaults();
        let written = Table::try_from(layers.settings().unwrap()).unwrap();
        assert!(written.iter().all(|(key, value)| layers.values.get(key).is_some_and(|own| own.same_type(value))));
    }

    #[test]
    fn the_synthetic_preset_is_the_librarys_default() {
        assert_eq!(Layers::preset("synthetic").unwrap().settings().unwrap().tracker, subspace::Settings::default());
    }

    #[test]
    fn mistakes_are_placed_and_explained() {
        let message = |text: &str| Layers::defaults().apply_text(text, "a.toml").unwrap_err().0;
        assert_eq!(
            message("rank = 3\n\nalpah = 9"),
            "a.toml, line 3: unknown key `alpah`; the nearest valid key is `alpha`"
        );
        assert!(message("[output]\nsensitivity = 2").ends_with("`scene.sensitivity`"));
        assert!(Layers::defaults().set("input.require_certificate", true).unwrap_err().0.contains("`input.insecure`"));
        assert!(message("\nrank = -1").starts_with("a.toml, line 2: rank: "));
        assert!(message("\n\nrank = = 1").starts_with("a.toml, line 3: "));
    }

    #[test]
    fn an_earlier_releases_keys_open_in_a_file_and_are_explained_in_a_flag() {
        let mut layers = Layers::defaults();
        let old = "[scene]\nabsorb_after = 7\nabsorb_seconds = 9.0\nrelearn_after = -1\ncolour = false\nshapes = true";
        layers.apply_text(old, "a.toml").unwrap();
        assert_eq!(layers.notices(), ["a.toml: `scene.colour` is gone: the network always sees colour"]);
        for rate in [5.0, 29.97, 240.0].map(crate::scene::FrameRate) {
            let mut settings = layers.settings().unwrap();
            settings.count_in_seconds(rate.0);
            assert_eq!((settings.scene.absorb_frames(rate), settings.scene.relearn_seconds), (Some(7), 0.3));
        }
        layers.set("scene.absorb_seconds", 2.0).unwrap();
        assert!(layers.settings().unwrap().frame_counts.is_empty());
        assert!(layers.set("scene.absorb_after", 7).unwrap_err().0.contains("`scene.absorb_seconds`"));
        assert!(layers.set("texture", false).unwrap_err().0.contains("is gone"));
        assert!(layers.apply_text("scene.absorb_after = -2", "b.toml").is_err());
    }

    proptest! {
        #![proptest_config(seeded(32))]
        #[test]
        fn settings_survive_printing(rank in 0..100i64, omega in 0.0..1e3, sensitivity in 0.1..10.0, ghosts: bool, basis in "\\PC{0,12}") {
            let mut layers = Layers::defaults();
            layers.set("rank", rank).unwrap();
            layers.set("omega_evals", omega).unwrap();
            layers.set("scene.sensitivity", sensitivity).unwrap();
            layers.set("scene.ghosts", ghosts).unwrap();
            layers.set("basis", basis).unwrap();
            prop_assert_eq!(reread(&layers), layers.settings().unwrap());
        }
    }
}
