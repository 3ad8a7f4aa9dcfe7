//! Model files. `docs/formats.md` describes the layout.

pub mod migrations;
mod parts;
mod v1;
mod v2;
mod v3;
mod v4;
mod viewing;

use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use picture::{Format, Grid};
use subspace::{Real, Settings, Tracker};
use system::memory::check_memory;

use self::parts::Payload;
use self::v4::{Camera, FullSize, Model};
pub use self::viewing::Subspace;
use super::layers::Layers;
use super::{RunSettings, Usage};
use crate::render::{Purpose, Renderer};
use crate::scene::{FrameRate, Scene};

const OTHER_KIND: &str = "it was made for another kind of input: arrays and video do not share models";
const MAGIC: [u8; 8] = *b"REPROCS\0";
const VERSION: u32 = 4;
const HEADER_BYTES: usize = 24;

/// The contents of a model file, which are checked when they are turned into a live model.
pub struct SavedModel(Payload<Model>);

impl SavedModel {
    pub fn of_scene(scene: Scene, renderer: Renderer, settings: &RunSettings) -> Result<Self> {
        let (format, full_size) = (renderer.format, FullSize::of(&scene, renderer));
        Self::new(Model::Pictures(Box::new(Camera { scene: scene.into(), full_size })), &format, settings)
    }

    pub fn of_tracker(tracker: Tracker<f64>, format: &Format, settings: &RunSettings) -> Result<Self> {
        Self::new(Model::Values(Box::new(tracker.into())), format, settings)
    }

    fn new(model: Model, format: &Format, settings: &RunSettings) -> Result<Self> {
        // These belong to the run that made the model, not to those that use it.
        let mut settings = RunSettings { basis: String::new(), ..settings.clone() };
        (settings.tracker.offline, settings.input.insecure) = (false, false);
        if let Some(weights) = settings.weights_file() {
            // The model may be loaded from another folder.
            settings.scene.weights = std::path::absolute(weights)?.display().to_string();
        }
        let settings = toml::to_string(&settings)?;
        Ok(Self(Payload { width: format.width, height: format.height, colour: format.planes() > 1, settings, model }))
    }

    /// What follows the header.
    pub fn payload(&self) -> Result<Vec<u8>> {
        Ok(rmp_serde::to_vec_named(&self.0)?)
    }

    pub fn of_payload(payload: &[u8]) -> Result<Self> {
        Self::decode(VERSION, payload)
    }

    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        let payload = self.payload()?;
        let (length, checksum) = (payload.len() as u64, crc32fast::hash(&payload));
        [&MAGIC[..], &VERSION.to_le_bytes(), &checksum.to_le_bytes(), &length.to_le_bytes(), &payload]
            .iter()
            .try_for_each(|part| out.write_all(part))?;
        Ok(())
    }

    pub fn is_model(start_of_file: &[u8]) -> bool {
        start_of_file.starts_with(&MAGIC)
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path).with_context(|| format!("cannot load the model {}", path.display()))
    }

    fn parse(path: &Path) -> Result<Self> {
        let mut file = std::fs::File::open(path)?;
        let mut header = Vec::new();
        (&mut file).take(HEADER_BYTES as u64).read_to_end(&mut header)?;
        ensure!(Self::is_model(&header), "it is not a reprocs model");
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
        Self::decode(version, &payload).context("it is damaged")
    }

    pub fn decode(version: u32, payload: &[u8]) -> Result<Self> {
        let third = |second: Payload<parts::Model<v2::Scene>>| {
            second.migrated(|model| model.migrated(|scene| Ok(scene.migrated())))
        };
        let third = match version {
            1 => {
                let first: Payload<parts::Model<v1::Scene>> = rmp_serde::from_slice(payload)?;
                third(first.migrated(|model| model.migrated(v1::Scene::migrated))?)?
            }
            2 => third(rmp_serde::from_slice(payload)?)?,
            3 => rmp_serde::from_slice(payload)?,
            _ => return Ok(Self(rmp_serde::from_slice(payload)?)),
        };
        Ok(Self(third.migrated(Model::migrated)?))
    }

    /// The settings that it was made with, for later layers to start from.
    pub fn layers(&self) -> Result<Layers, Usage> {
        let mut layers = Layers::defaults();
        layers.apply_text(&self.0.settings, "the model's settings")?;
        // Models are passed around, and one must not be able to turn off the check.
        layers.set("input.insecure", false)?;
        Ok(layers)
    }

    /// The frames a second of the footage that a camera's model was made from, if it says.
    pub fn rate(&self) -> Option<f64> {
        let Model::Pictures(camera) = &self.0.model else { return None };
        camera.scene.rate.filter(|rate| (1e-5..=1e6).contains(rate))
    }

    /// The camera's model, ready for pictures in `format`.
    pub fn into_scene(
        self,
        format: Format,
        grid: Grid,
        rate: FrameRate,
        (settings, purpose): (&RunSettings, Purpose),
    ) -> Result<(Scene, Renderer)> {
        self.check_fits(&format, settings)?;
        let Model::Pictures(camera) = self.0.model else { bail!(OTHER_KIND) };
        let convert = || {
            let mut scene = camera.scene.into_live(&format, grid, rate, &settings.scene)?;
            check_tracker(&scene.tracker, grid.dim(), settings)?;
            let renderer = camera.full_size.into_live(&mut scene, format, purpose)?;
            anyhow::Ok((scene, renderer))
        };
        convert().context("it is damaged")
    }

    /// The tracker, ready for an array's frames in `format`.
    pub fn into_tracker(self, format: &Format, settings: &RunSettings) -> Result<Tracker<f64>> {
        self.check_fits(format, settings)?;
        let Model::Values(tracker) = self.0.model else { bail!(OTHER_KIND) };
        let tracker = Tracker::try_from(*tracker).context("it is damaged")?;
        check_tracker(&tracker, format.samples(), settings).context("it is damaged")?;
        Ok(tracker)
    }

    /// Refuses other frames and other settings than it was made for.
    pub fn check_fits(&self, format: &Format, settings: &RunSettings) -> Result<()> {
        let describe = |width, height, colour| format!("{width}x{height} {}", if colour { "colour" } else { "grey" });
        let own = describe(self.0.width, self.0.height, self.0.colour);
        let wanted = describe(format.width, format.height, format.planes() > 1);
        ensure!(own == wanted, "it was made for frames of another size or kind: {own}, and the input's are {wanted}");
        self.check_settings(settings)
    }

    pub fn check_settings(&self, settings: &RunSettings) -> Result<()> {
        let fixed = |settings: &RunSettings| -> Result<toml::Table> {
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
        Ok(())
    }
}

/// The run's memory was worked out from `settings`, so a tracker must not bring others.
fn check_tracker<T: Real>(tracker: &Tracker<T>, dim: usize, settings: &RunSettings) -> Result<()> {
    let mut own = tracker.settings().clone();
    let Settings { offline, init_rank, spread_training, .. } = settings.tracker;
    (own.offline, own.init_rank, own.spread_training) = (offline, init_rank, spread_training);
    ensure!(tracker.mean().len() == dim && own == settings.tracker, "its parts do not fit together");
    Ok(())
}
