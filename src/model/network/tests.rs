use picture::Bitmap;
use proptest::prelude::*;
use proptest::sample::Index;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use testing::seeded;

use super::kernel::Kernel;
use super::*;

const WEIGHTS: &[u8] = include_bytes!("built_in.weights");

/// Fills the input with noise, and returns some of its tiles.
fn scramble(workspace: &mut Workspace, (width, height): (usize, usize), seed: u64) -> Bitmap {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let (across, down) = (width.div_ceil(TILE), height.div_ceil(TILE));
    let chosen: Vec<bool> = (0..across * down).map(|tile| tile == 0 || rng.random_bool(0.7)).collect();
    let (stride, &Map { level, octets, .. }) = (workspace.input().stride(), workspace.input());
    for (y, row) in workspace.input_mut().rows_mut().chunks_mut(stride).take(height.div_ceil(1 << level)).enumerate() {
        for (x, cell) in row.as_flattened_mut().chunks_mut(8 * octets).take(width.div_ceil(1 << level)).enumerate() {
            if chosen[(y << level) / TILE * across + (x << level) / TILE] {
                cell.fill_with(|| rng.random_range(0..=MAX_VALUE));
            }
        }
    }
    Bitmap::from_fn(across, down, |x, y| chosen[y * across + x])
}

#[test]
fn every_kernel_equals_the_plain_twin_whatever_ran_before() {
    let (Networks { support, matte }, sizes) = (Networks::built_in(), [(1, 1), (8, 8), (17, 9), (50, 37), (200, 130)]);
    for (network, size) in [support, matte].into_iter().flat_map(|network| sizes.map(|size| (network, size))) {
        let mut fresh = Workspace::new(network.clone(), size);
        let tiles = scramble(&mut fresh, size, 2);
        fresh.run_with(&tiles, &tiles, Kernel::PLAIN);
        assert!(fresh.output().values.as_flattened().iter().any(|&value| value > 0));
        // scripts/test-arm compares these lines between processors.
        println!("\noutput at {size:?}: {:08x}", crc32fast::hash(fresh.output().values.as_flattened()));
        for kernel in Kernel::available() {
            println!("kernel {}", kernel.name);
            let mut used = Workspace::new(network.clone(), size);
            for seed in 0..3 {
                let tiles = scramble(&mut used, size, seed);
                used.run_with(&tiles, &tiles, kernel);
            }
            assert!(used.output().values == fresh.output().values, "{} at {size:?}", kernel.name);
        }
    }
}

#[test]
fn tiles_that_are_not_fresh_keep_their_output() {
    let (size, tiles) = ((64, 32), Bitmap::new(8, 4).inverted());
    let mut workspace = Workspace::new(Networks::built_in().support.clone(), size);
    scramble(&mut workspace, size, 1);
    workspace.run(&tiles, &tiles);
    let before = workspace.output().clone();
    scramble(&mut workspace, size, 2);
    workspace.run(&tiles, &Bitmap::from_fn(8, 4, |x, _| x < 3));
    for y in 0..before.height {
        let [old, new] = [&before, workspace.output()].map(|map| map.row(y).split_at(3 * TILE / 2));
        assert!(old.0 != new.0 && old.1 == new.1, "row {y}");
    }
}

#[test]
fn the_built_in_weights_are_small() {
    assert!(WEIGHTS.len() < 300_000);
}

#[test]
fn impossible_weights_never_panic() {
    let (refused, tiles) = (std::cell::Cell::new(0), Bitmap::new(3, 3).inverted());
    proptest!(seeded(300), |(place: Index, is_early: bool, byte: u8)| {
        let mut bytes = WEIGHTS.to_vec();
        let place = 16 + place.index(if is_early { 9 } else { bytes.len() - 16 });
        bytes[place] = byte;
        let checksum = crc32fast::hash(&bytes[16..]);
        bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
        match Networks::parse(&bytes) {
            Ok(own) => [own.support, own.matte].into_iter().for_each(|own| Workspace::new(own, (20, 20)).run(&tiles, &tiles)),
            Err(_) => refused.set(refused.get() + 1),
        }
    });
    assert!((100..300).contains(&refused.get()), "{} were refused", refused.get());
}
