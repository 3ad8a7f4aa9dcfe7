//! The loops that most of a frame's time goes to, on one thread, with the allocations that each makes.
//!
//! `cargo bench -p reprocs-model` runs them. `REPROCS_SIMD` chooses the instructions.

use divan::{AllocProfiler, Bencher};
use picture::{Bitmap, Channels, Format, Grid, Picture};
use reprocs_model::network::{Networks, TILE, Workspace};
use reprocs_model::render::{Coarse, Purpose, Renderer};
use reprocs_model::scene::foreground::noise::exceeding;
use reprocs_model::scene::{Comparison, Cover, FrameRate, Light, TrainingSet};
use reprocs_model::subtractor::camera::Camera;
use reprocs_model::subtractor::layers::Layers;
use subspace::offline::Passes;

#[global_allocator]
static ALLOCATOR: AllocProfiler = AllocProfiler::system();

const FORMAT: Format = Format { width: 768, height: 576, channels: Channels::Yuv420, deep: false, full_range: true };
const MAX_CELLS: usize = 140_000;
/// The frames in which the figures cross the picture once.
const LAP: usize = 96;

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().expect("there is no pool yet");
    divan::main();
}

/// Six figures cross a chequered, noisy scene.
fn frame(format: Format, time: usize) -> Picture {
    Picture::from_rows(format, |plane, y, row: &mut [u8]| {
        let (across, down) = format.subsampling(plane);
        for (x, sample) in row.iter_mut().enumerate() {
            let (x, y) = (x * across, y * down);
            let noise = (x * 7919 + y * 104_729 + time * 15_485_863).pow(2) >> 13 & 3;
            let is_figure = y % 96 < 70 && (x + 8 * time + y / 96 * 131) % 768 < 24;
            *sample = if is_figure { 40 + 40 * plane } else { 110 + 30 * ((x / 21 + y / 17) % 2) + noise } as u8;
        }
    })
}

fn training_set(frames: &[Picture]) -> TrainingSet {
    let (settings, grid) = (Layers::defaults().settings().expect("the defaults hold"), Grid::new(&FORMAT, MAX_CELLS));
    let mut set = TrainingSet::new(FORMAT, grid, &settings.scene, settings.tracker.rank);
    frames.iter().for_each(|picture| set.add(picture, grid.reduce(picture)));
    set
}

fn train(set: TrainingSet) -> (Camera, Renderer) {
    let settings = Layers::defaults().settings().expect("the defaults hold");
    Camera::train(set, (false, Purpose::Masks), &settings, FrameRate(25.0), None).expect("the frames can be learned")
}

fn lap() -> Vec<Picture> {
    (0..LAP).map(|time| frame(FORMAT, time)).collect()
}

fn step(camera: &mut Camera, picture: &Picture) -> Coarse {
    let vector = camera.scene.grid.reduce(picture);
    camera.step(picture, (vector, None), &mut Passes::Online).expect("the frame can be split")
}

#[divan::bench(args = [(320, 240), (768, 576), (1280, 720), (1920, 1080)])]
fn reduce(bencher: Bencher, (width, height): (usize, usize)) {
    let picture = frame(Format { width, height, ..FORMAT }, 0);
    let grid = Grid::new(&picture.format, MAX_CELLS);
    bencher.bench_local(|| grid.reduce(&picture));
}

/// On 256 tiles.
#[divan::bench(args = ["support", "matte"])]
fn network(bencher: Bencher, name: &str) {
    let Networks { support, matte } = Networks::built_in();
    let mut workspace = Workspace::new(if name == "support" { support } else { matte }.clone(), (16 * TILE, 16 * TILE));
    let tiles = Bitmap::new(16, 16).inverted();
    bencher.bench_local(|| workspace.run(&tiles, &tiles));
}

#[divan::bench(args = ["light", "exceeding"])]
fn whole_grid(bencher: Bencher, name: &str) {
    let grid = Grid::new(&FORMAT, MAX_CELLS);
    let ([seen, known], variances) = ([0, 9].map(|time| grid.reduce(&frame(FORMAT, time))), vec![1.0; grid.cells()]);
    let (pair, none) = (Comparison { grid, frame: &seen, model: &known }, Bitmap::new(grid.width, grid.height));
    let (cover, all) = (Cover::of(&none, &none, 2), none.clone().inverted());
    match name {
        "light" => bencher.bench_local(|| Light::between(&pair, &variances, &cover, 1.0)),
        _ => bencher.bench_local(|| exceeding(&all, &pair, &variances, 1.0, 1.0)),
    }
}

#[divan::bench(sample_count = 5)]
fn start(bencher: Bencher) {
    let frames = lap();
    bencher.with_inputs(|| training_set(&frames)).bench_local_values(train);
}

#[divan::bench(sample_count = 480, sample_size = 1)]
fn track(bencher: Bencher) {
    let frames = lap();
    let (mut camera, mut frames) = (train(training_set(&frames)).0, frames.iter().cycle());
    bencher.bench_local(|| frames.next().map(|picture| step(&mut camera, picture)));
}

#[divan::bench(sample_count = 480, sample_size = 1)]
fn render(bencher: Bencher) {
    let frames = lap();
    let ((mut camera, mut renderer), mut frames) = (train(training_set(&frames)), frames.iter().cycle());
    bencher
        .with_inputs(|| frames.next().map(|picture| (picture, step(&mut camera, picture))))
        .bench_local_values(|input| input.map(|(picture, mut coarse)| renderer.step(picture, &mut coarse, true)));
}
