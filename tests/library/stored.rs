//! Model files that are well formed, but whose contents cannot be right.

use anyhow::Result;
use model::render::{Coarse, Purpose, Renderer};
use model::scene::{FrameRate, Scene, TrainingSet};
use model::subtractor::layers::Layers;
use model::subtractor::{RunSettings, SavedModel, camera};
use ndarray::Array2;
use picture::{Channels, Format, Grid, Picture};
use proptest::prelude::*;
use proptest::sample::Index;
use rmpv::Value;
use subspace::Tracker;
use subspace::offline::Passes;
use testing::{planted, seeded};

const VERSION: u32 = 4;
const HEADER_BYTES: usize = 24;
const PICTURES: Format = Format { width: 48, height: 36, channels: Channels::Yuv420, deep: false, full_range: true };
const VECTORS: Format = Format { width: 60, height: 1, channels: Channels::Grey, deep: false, full_range: true };
const RATE: FrameRate = FrameRate(10.0);

fn settings(text: &str) -> RunSettings {
    let mut layers = Layers::defaults();
    layers.apply_text(text, "test").unwrap();
    layers.settings().unwrap()
}

/// A bar crosses a patterned background, whose left half is lit from frame 40 on.
fn picture(t: usize) -> Picture {
    Picture::from_rows(PICTURES, |plane, y, row: &mut [u8]| {
        for (x, sample) in row.iter_mut().enumerate() {
            let background = (40 + (x * 7 + y * 13) % 60 + (x * y + t) % 3) * if t >= 40 && x < 24 { 2 } else { 1 };
            *sample = if plane > 0 {
                128
            } else if (x + 48 - t % 48) % 48 < 5 {
                250
            } else {
                background as u8
            };
        }
    })
}

fn vectors() -> Array2<f64> {
    ndarray::concatenate![ndarray::Axis(0), planted(40, 60, 1).1, planted(60, 60, 9).1]
}

fn run_pictures(scene: &mut Scene, renderer: &mut Renderer, frames: std::ops::Range<usize>) -> Result<()> {
    for picture in frames.map(picture) {
        let split = scene.step(scene.grid.reduce(&picture), &mut Passes::Online)?;
        let mut coarse = Coarse::of(scene, split, None, None);
        renderer.step(&picture, &mut coarse, true)?;
        renderer.background(&picture, &coarse)?;
    }
    Ok(())
}

fn tree(saved: &SavedModel) -> Value {
    rmpv::decode::read_value(&mut &saved.payload().unwrap()[..]).unwrap()
}

fn scene_model() -> Value {
    let settings = settings("t_train = 20\nalpha = 6\nscene.model_pixels = 1024");
    let grid = Grid::new(&PICTURES, settings.scene.model_pixels);
    let mut set = TrainingSet::new(PICTURES, grid, &settings.scene, settings.tracker.rank);
    (0..20).map(picture).for_each(|picture| set.add(&picture, grid.reduce(&picture)));
    let (mut scene, mut renderer) = camera::train(set, Purpose::Backgrounds, &settings, RATE, None).unwrap();
    run_pictures(&mut scene, &mut renderer, 0..47).unwrap();
    tree(&SavedModel::of_scene(scene, renderer, &settings).unwrap())
}

fn array_model() -> Value {
    let settings = settings("preset = 'synthetic'\nt_train = 30\nalpha = 8\nrank = 4");
    let frames = vectors();
    let mut tracker = Tracker::train(frames.slice(ndarray::s![..30, ..]), &settings.tracker).unwrap();
    (30..50).for_each(|t| drop(tracker.step(&frames.row(t).to_vec()).unwrap()));
    tree(&SavedModel::of_tracker(tracker, &VECTORS, &settings).unwrap())
}

/// Loads the payload, and runs the model for long enough that it is updated.
fn load_and_run(version: u32, payload: &Value) -> Result<()> {
    let mut bytes = Vec::new();
    rmpv::encode::write_value(&mut bytes, payload)?;
    let saved = SavedModel::decode(version, &bytes)?;
    let settings = saved.layers()?.settings()?;
    if payload["height"].as_u64() == Some(1) {
        let mut tracker = saved.into_tracker(&VECTORS, &settings)?;
        return vectors().rows().into_iter().skip(50).try_for_each(|row| Ok(tracker.step(&row.to_vec()).map(drop)?));
    }
    let grid = Grid::new(&PICTURES, settings.scene.model_pixels);
    let (mut scene, mut renderer) = saved.into_scene(PICTURES, grid, RATE, (&settings, Purpose::Backgrounds))?;
    run_pictures(&mut scene, &mut renderer, 47..64)
}

/// Every field that is not itself a map.
fn fields<'a>(value: &'a mut Value, found: &mut Vec<&'a mut Value>) {
    let holds_maps = value.as_array().is_some_and(|items| items.first().is_some_and(Value::is_map));
    match (value, holds_maps) {
        (Value::Map(entries), _) => entries.iter_mut().for_each(|(_, value)| fields(value, found)),
        (Value::Array(items), true) => items.iter_mut().for_each(|value| fields(value, found)),
        (other, _) => found.push(other),
    }
}

fn spoil(value: &mut Value, kind: usize) {
    const REALS: [f64; 8] = [0.0, -1.0, 1e-40, 1e18, 1e150, f64::NAN, f64::INFINITY, 0.7];
    const WHOLES: [u64; 8] = [0, 1, 2, 7, 255, 9999, u32::MAX as u64, u64::MAX];
    match value {
        Value::F32(real) => *real = REALS[kind % 8] as f32,
        Value::F64(real) => *real = REALS[kind % 8],
        Value::Integer(whole) => *whole = WHOLES[kind % 8].into(),
        Value::Boolean(flag) => *flag = !*flag,
        Value::Array(items) if kind < 8 => items.iter_mut().for_each(|item| spoil(item, kind)),
        Value::Array(items) if kind < 16 => items.iter_mut().take(1).for_each(|item| spoil(item, kind)),
        Value::Array(items) => items.truncate(items.len().saturating_sub(1) * (kind % 2)),
        _ => *value = Value::Nil,
    }
}

#[test]
fn a_basis_of_zeros_is_refused() {
    let mut model = array_model();
    load_and_run(VERSION, &model).unwrap();
    let basis = model["model"]["values"]["model"]["basis"]["data"].clone();
    let mut found = Vec::new();
    fields(&mut model, &mut found);
    spoil(found.into_iter().find(|field| **field == basis).unwrap(), 0);
    assert_eq!(
        format!("{:#}", load_and_run(VERSION, &model).unwrap_err()),
        "it is damaged: the tracker's basis is impossible"
    );
}

#[test]
fn impossible_contents_never_panic() {
    let released = &include_bytes!("../fixtures/v1-default.model")[HEADER_BYTES..];
    let released = rmpv::decode::read_value(&mut &released[..]).unwrap();
    for (version, model) in [(VERSION, array_model()), (VERSION, scene_model()), (1, released)] {
        load_and_run(version, &model).unwrap();
        let refused = std::cell::Cell::new(0);
        proptest!(seeded(600), |(field: Index, kind in 0..18usize)| {
            let mut model = model.clone();
            let mut found = Vec::new();
            fields(&mut model, &mut found);
            spoil(field.get_mut::<&mut Value>(&mut found), kind);
            refused.set(refused.get() + usize::from(load_and_run(version, &model).is_err()));
        });
        assert!((200..600).contains(&refused.get()), "{} were refused", refused.get());
    }
}
