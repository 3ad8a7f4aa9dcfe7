//! Model files. `docs/formats.md` describes the layout.

use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::config::Layers;
use super::separator::{Model, works_on_pictures};
use super::{Settings, Usage};
use crate::media::{Clip, limits::check_memory};

const MAGIC: [u8; 8] = *b"REPROCS\0";
const VERSION: u32 = 1;
const HEADER_BYTES: usize = 24;

#[derive(Serialize, Deserialize)]
pub struct SavedModel {
    width: usize,
    height: usize,
    colour: bool,
    /// As a config file, so that keys which a later release adds take their defaults.
    settings: String,
    model: Model,
}

impl SavedModel {
    pub(super) fn new(model: Model, clip: &Clip, settings: &Settings) -> Result<Self> {
        // These two belong to the run that made the model, not to those that use it.
        let mut settings = Settings { basis: String::new(), ..settings.clone() };
        settings.tracker.offline = false;
        let (format, settings) = (clip.format, toml::to_string(&settings)?);
        Ok(Self { width: format.width, height: format.height, colour: format.planes() > 1, settings, model })
    }

    pub(super) fn write(&self, out: &mut dyn Write) -> Result<()> {
        let payload = rmp_serde::to_vec_named(self)?;
        let (length, checksum) = (payload.len() as u64, crc32fast::hash(&payload));
        [&MAGIC[..], &VERSION.to_le_bytes(), &checksum.to_le_bytes(), &length.to_le_bytes(), &payload]
            .iter()
            .try_for_each(|part| out.write_all(part))?;
        Ok(())
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path).with_context(|| format!("cannot load the model {}", path.display()))
    }

    fn parse(path: &Path) -> Result<Self> {
        let mut file = std::fs::File::open(path)?;
        let mut header = Vec::new();
        (&mut file).take(HEADER_BYTES as u64).read_to_end(&mut header)?;
        ensure!(header.starts_with(&MAGIC), "it is not a reprocs model");
        ensure!(header.len() == HEADER_BYTES, "it is damaged: it is cut short");
        let (version, checksum) =
            (u32::from_le_bytes(header[8..12].try_into()?), u32::from_le_bytes(header[12..16].try_into()?));
        let (length, held) =
            (u64::from_le_bytes(header[16..].try_into()?), file.metadata()?.len().saturating_sub(HEADER_BYTES as u64));
        ensure!(
            version <= VERSION,
            "its format version is {version}, newer than this release's {VERSION}: upgrade reprocs"
        );
        ensure!(version > 0, "it is damaged: its version is 0");
        ensure!(
            held == length,
            "it is damaged or cut short: it should hold {length} bytes after its header, and holds {held}"
        );
        check_memory(3 * length as usize, "train a smaller model")?;
        let mut payload = Vec::new();
        file.read_to_end(&mut payload)?;
        ensure!(crc32fast::hash(&payload) == checksum, "it is damaged: its checksum does not match");
        rmp_serde::from_slice(&payload).context("it is damaged")
    }

    /// The settings that it was made with, for later layers to start from.
    pub fn layers(&self) -> Result<Layers, Usage> {
        let mut layers = Layers::defaults();
        layers.apply_text(&self.settings, "the model's settings")?;
        Ok(layers)
    }

    /// The model, ready for `clip`, unless it was made for other frames or under other settings.
    pub(super) fn into_model(mut self, clip: &Clip, settings: &Settings) -> Result<Model> {
        let describe = |width, height, colour| format!("{width}x{height} {}", if colour { "colour" } else { "grey" });
        let own = describe(self.width, self.height, self.colour);
        let wanted = describe(clip.format.width, clip.format.height, clip.format.planes() > 1);
        ensure!(own == wanted, "it was made for frames of another size or kind: {own}, and the input's are {wanted}");

        let fixed = |settings: &Settings| -> Result<toml::Table> {
            let mut table = toml::Table::try_from(&settings.tracker)?;
            table.retain(|key, _| key != "offline");
            table.insert("basis".into(), settings.basis.clone().into());
            table.insert("scene.model_pixels".into(), (settings.scene.model_pixels as i64).into());
            table.insert("scene.noise_support".into(), settings.scene.noise_support.into());
            Ok(table)
        };
        let (stored, asked) = (fixed(&self.layers()?.settings()?)?, fixed(settings)?);
        if let Some((key, value)) = stored.iter().find(|(key, value)| asked.get(*key) != Some(value)) {
            bail!(Usage(format!("it was made with {key} = {value}, which only training again can change")));
        }
        let sound = match (&mut self.model, works_on_pictures(clip, settings)) {
            (Model::Pictures { scene, detail }, true) => scene.revive(detail, &clip.format, &settings.scene),
            (Model::Values(tracker), false) => tracker.revive(clip.format.samples()),
            _ => bail!("it was made for another kind of input: arrays and video do not share models"),
        };
        ensure!(sound, "it is damaged: its parts do not fit together");
        Ok(self.model)
    }
}
