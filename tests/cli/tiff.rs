//! TIFF stacks and folders, in each kind of sample.

use std::fs::File;

use tiff::decoder::{Decoder, DecodingResult};
use tiff::encoder::{TiffEncoder, colortype};

use crate::footage::{Object, random, scenery};
use crate::harness::Scratch;

/// A frame of the usual walker, in grey levels times `gain`, less `offset`.
fn page(t: usize, gain: f32, offset: f32) -> Vec<f32> {
    let level = |i: usize| {
        let (x, y) = ((i % 160) as f32, (i / 160) as f32);
        Object::walker(t, 10).over(scenery(x, y, 1), x, y)[0] + 2.0 * random(i as i64, t as i64, 0)
    };
    (0..160 * 120).map(|i| gain * level(i) - offset).collect()
}

#[test]
fn stacks_of_floats_and_signed_numbers_keep_their_values() {
    let scratch = Scratch::new();
    let mut floats = TiffEncoder::new_big(File::create(scratch.path("floats.btf")).unwrap()).unwrap();
    let mut signed = TiffEncoder::new(File::create(scratch.path("signed.tif")).unwrap()).unwrap();
    for t in 1..=100 {
        floats.write_image::<colortype::Gray32Float>(160, 120, &page(t, 1000.0, 0.0)).unwrap();
        let samples: Vec<i16> = page(t, 20.0, 2500.0).into_iter().map(|level| level as i16).collect();
        signed.write_image::<colortype::GrayI16>(160, 120, &samples).unwrap();
    }
    scratch.assert_finds_walker("signed.tif");
    scratch.assert_finds_walker("floats.btf --out bg.tif");
    let first = Decoder::new(File::open(scratch.path("bg.tif")).unwrap()).unwrap().read_image().unwrap();
    assert!(matches!(first, DecodingResult::F32(values) if values == page(1, 1000.0, 0.0)));
}

#[test]
fn a_stack_that_is_written_reads_back_and_one_that_is_cut_is_damage() {
    let scratch = Scratch::with_walker();
    scratch.separate("in.y4m --fg all.tif --foreground alpha --masks masks.tif").ok();
    scratch.assert_finds_walker("all.tif");
    assert_eq!(scratch.report("masks.tif --start 91")["frames"], 10);
    scratch.sh("truncate -s 4000000 all.tif").ok();
    assert_eq!(
        scratch.separate("all.tif --report -").ends(3, "ends early").json()["frames"],
        4_000_000 / (160 * 120 * 4)
    );
}

#[test]
fn palettes_are_read_and_an_animation_in_a_folder_is_named() {
    let scratch = Scratch::with_walker();
    scratch.sh("mkdir in; ff -i in.mp4 -vf 'split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none' in/%d.tif").ok();
    scratch.assert_finds_walker("in");
    scratch.ff("-i in.mp4 -frames:v 5 in/101.gif");
    scratch.separate("in --report -").ends(0, "in/101.gif has several frames");
}
