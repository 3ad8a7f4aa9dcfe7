//! `.npy` in and out, and the paper's experiment.

use ndarray::{Array2, Array3};
use ndarray_npy::read_npy;

use crate::footage::Object;
use crate::harness::Scratch;

pub fn npy(descriptor: &str, fortran: bool, shape: &[usize], data: &[u8]) -> Vec<u8> {
    let sides: String = shape.iter().map(|side| format!("{side},")).collect();
    let text = format!(
        "{{'descr': '{descriptor}', 'fortran_order': {}, 'shape': ({sides}), }}",
        if fortran { "True" } else { "False" }
    );
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{text:<117}\n").as_bytes(), data].concat()
}

#[test]
fn the_papers_data_is_recovered_online_and_offline() {
    let scratch = Scratch::new();
    scratch.sh("reprocs synth data --seed 5").ok();
    let load = |name: &str| read_npy::<_, Array2<f64>>(scratch.path(name)).unwrap();
    let (low_rank, sparse) = (load("data/l.npy"), load("data/x.npy"));
    assert_eq!((&low_rank + &sparse, load("data/p2.npy").dim()), (load("data/y.npy"), (500, 5)));
    for (flags, most) in [("", 0.02), ("--offline", 1e-5), ("--basis data/p0.npy", 0.02)] {
        let report =
            scratch.report(&format!("data/y.npy --preset synthetic --out l.npy --fg x.npy --overwrite {flags}"));
        let error = ((load("l.npy") - &low_rank).pow2().sum() / low_rank.pow2().sum()).sqrt();
        assert!(error < most, "{flags}: {error}");
        assert!(load("x.npy").iter().zip(&sparse).all(|(found, wanted)| (*found == 0.0) == (*wanted == 0.0)));
        assert_eq!(
            report["changes"].as_array().unwrap().iter().map(|change| &change["frame"]).collect::<Vec<_>>(),
            [1500, 4500]
        );
    }
}

#[test]
fn the_default_preset_finds_outliers_in_plain_vectors() {
    let scratch = Scratch::new();
    scratch.sh("reprocs synth data --frames 900 --support bernoulli; reprocs separate data/y.npy --fg x.npy").ok();
    let [found, wanted] = ["x.npy", "data/x.npy"].map(|name| read_npy::<_, Array2<f64>>(scratch.path(name)).unwrap());
    assert!(
        crate::harness::f_measure(found.iter().zip(&wanted).map(|(found, wanted)| (*found != 0.0, *wanted != 0.0)))
            > 0.95
    );
}

#[test]
fn every_element_type_byte_order_and_layout_reads_the_same() {
    let scratch = Scratch::new();
    let values = Array3::from_shape_fn((30, 4, 5), |(t, y, x)| ((t * 7 + y * 11 + x * 3) % 100) as f64);
    type Encode = fn(f64) -> Vec<u8>;
    let kinds: [(&str, Encode); 7] = [
        ("<f8", |value| value.to_le_bytes().to_vec()),
        (">f8", |value| value.to_be_bytes().to_vec()),
        (">f4", |value| (value as f32).to_be_bytes().to_vec()),
        ("<f2", |value| half::f16::from_f64(value).to_le_bytes().to_vec()),
        ("|u1", |value| vec![value as u8]),
        (">i2", |value| (-value as i16).to_be_bytes().to_vec()),
        ("<i8", |value| (-value as i64).to_le_bytes().to_vec()),
    ];
    for ((descriptor, encode), fortran) in kinds.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        let stored = if fortran { values.t() } else { values.view() };
        scratch.write(
            "y.npy",
            npy(
                descriptor,
                fortran,
                values.shape(),
                &stored.iter().flat_map(|&value| encode(value)).collect::<Vec<u8>>(),
            ),
        );
        scratch.separate("y.npy --preset synthetic --out l.npy --fg x.npy --overwrite").ok();
        let load = |name: &str| -> Array3<f64> {
            if descriptor.ends_with('8') {
                read_npy(scratch.path(name)).unwrap()
            } else {
                read_npy::<_, Array3<f32>>(scratch.path(name)).unwrap().mapv(f64::from)
            }
        };
        let sign = if descriptor.contains('i') { -1.0 } else { 1.0 };
        assert!(
            (load("l.npy") + load("x.npy") - &values * sign).iter().all(|miss| miss.abs() < 1e-4),
            "{descriptor} {fortran}"
        );
    }
}

#[test]
fn a_stack_of_images_is_treated_as_video() {
    let scratch = Scratch::with_walker();
    let levels = scratch.decode("in.y4m", "gray");
    scratch.write("bytes.npy", npy("|u1", false, &[100, 120, 160, 3], &scratch.decode("in.y4m", "rgb24")));
    scratch.write(
        "y.npy",
        npy(
            "<f8",
            false,
            &[100, 120, 160],
            &levels.iter().flat_map(|&level| (f64::from(level) / 255.0).to_le_bytes()).collect::<Vec<u8>>(),
        ),
    );
    scratch.assert_finds_walker("bytes.npy");
    scratch.assert_finds_walker("y.npy --fg x.npy --out bg.mp4");
    let sparse: Array3<f64> = read_npy(scratch.path("x.npy")).unwrap();
    assert!(Object::walker(50, 10).covers(70.0, 60.0) && sparse[[49, 60, 70]] < -0.1 && sparse[[49, 20, 20]] == 0.0);
}

#[test]
fn missing_entries_are_filled_in() {
    let scratch = Scratch::new();
    let clean = Array2::from_shape_fn((120, 80), |(t, i)| (t as f64).sin() * (i as f64).cos());
    let holed = Array2::from_shape_fn(clean.dim(), |(t, i)| {
        if (t * 3 + i * 7) % 13 == 0 { f64::NAN } else { clean[[t, i]] + if i == t % 80 { 20.0 } else { 0.0 } }
    });
    ndarray_npy::write_npy(scratch.path("y.npy"), &holed).unwrap();
    scratch.separate("y.npy --preset synthetic --rank 1 --train-frames 80 --out l.npy").ok();
    assert!((read_npy::<_, Array2<f64>>(scratch.path("l.npy")).unwrap() - clean).iter().all(|miss| miss.abs() < 1e-6));
}

#[test]
fn bad_arrays_are_refused_with_their_cause() {
    let scratch = Scratch::new();
    let infinite = [0.0, 1.0, f64::INFINITY, 2.0].map(f64::to_le_bytes).concat();
    for (bytes, message) in [
        (npy("<f8", false, &[2, 2], &infinite), "frame 2 holds an infinite value"),
        (npy("<f8", false, &[4], &[0; 32]), "at least two axes"),
        (npy("|u1", false, &[1, 2, 2, 2], &[0; 8]), "its shape is [1, 2, 2, 2]"),
        (npy("<f8", false, &[0, 4], &[]), "empty"),
        (npy("<f8", false, &[3, 2], &[0; 40]), "cut short"),
        (npy("<c16", false, &[1, 1], &[0; 16]), "not floats or integers"),
        (b"not an array".to_vec(), "not a .npy file"),
    ] {
        scratch.write("y.npy", bytes);
        scratch.separate("y.npy --out l.npy").ends(1, "cannot read y.npy").ends(1, message);
    }
    scratch.write("y.npy", npy("<f8", false, &[2, 2], &[0; 32]));
    scratch.separate("y.npy --out l.mp4").ends(2, "must be .npy");
    assert_eq!(scratch.names(""), ["y.npy"]);
}

#[test]
fn the_experiment_meets_the_papers_figures() {
    let scratch = Scratch::new();
    for (support, online, offline) in [("moving-object", 0.066, 8.25e-5), ("bernoulli", 0.06, 3.9e-7)] {
        let rows = scratch
            .sh(&format!("reprocs experiment --n 500 --support {support} --trials 2 --rival-trials 0 --json"))
            .ok()
            .json();
        assert!(
            rows[0]["error"].as_f64().unwrap() <= online && rows[2]["error"].as_f64().unwrap() <= offline,
            "{support}"
        );
        let checks = &rows[0]["checks"];
        assert_eq!(
            [&checks["frames_with_wrong_support"], &checks["missed_changes"], &checks["false_detections"]],
            [0; 3]
        );
    }
    let table = scratch.sh("reprocs experiment --n 60 --frames 1000 --trials 1 --figure errors.svg").ok().text();
    for method in ["s-ReProCS", "offline, 1 pass", "PCP", "AltProj", "RPCA-GD", "GRASTA", "ORPCA"] {
        assert!(table.contains(method) && scratch.text("errors.svg").contains(method), "{method}");
    }
}
