//! The library, through its public interface, on planted subspaces.

use ndarray::{Array2, ArrayView2, s};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use reprocs::{Init, Schedule, Settings, Tracker, Update, separate};

const DIM: usize = 200;
const RANK: usize = 3;
const FRAMES: usize = 1400;
const CHANGE: usize = 401;

struct Planted {
    low_rank: Array2<f64>,
    sparse: Array2<f64>,
    observed: Array2<f64>,
    first: Array2<f64>,
    last: Array2<f64>,
}

/// `turning` directions turn by 30 degrees at frame `CHANGE`.
fn planted(turning: usize) -> Planted {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut q = Array2::<f64>::from_shape_simple_fn((2 * RANK, DIM), || rng.sample(StandardNormal));
    for k in 0..2 * RANK {
        let earlier = q.slice(s![..k, ..]);
        let rest = &q.row(k) - &earlier.dot(&q.row(k)).dot(&earlier);
        q.row_mut(k).assign(&(&rest / rest.dot(&rest).sqrt()));
    }
    let first = q.slice(s![..RANK, ..]).to_owned();
    let mut last = first.clone();
    (0..turning).for_each(|k| last.row_mut(k).assign(&(&q.row(k) * 0.75f64.sqrt() + &q.row(RANK + k) * 0.5)));
    let coefficients = Array2::from_shape_simple_fn((FRAMES, RANK), || rng.random_range(-2.0..2.0));
    let mut low_rank = coefficients.dot(&last);
    low_rank.slice_mut(s![..CHANGE - 1, ..]).assign(&coefficients.slice(s![..CHANGE - 1, ..]).dot(&first));
    let sparse = Array2::from_shape_simple_fn((FRAMES, DIM), || {
        if rng.random_bool(0.04) { rng.random_range(10.0..25.0) } else { 0.0 }
    });
    Planted { observed: &low_rank + &sparse, low_rank, sparse, first, last }
}

fn settings(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    (settings.t_train, settings.rank, settings.alpha) = (200, RANK, 100);
    change(&mut settings);
    settings
}

fn distance(found: ArrayView2<f64>, wanted: ArrayView2<f64>) -> f64 {
    ((&found - &wanted).pow2().sum() / wanted.pow2().sum()).sqrt()
}

/// The frames of the changes, the final dimension and the final subspace error.
fn track(data: &Planted, settings: &Settings) -> (Vec<u64>, usize, f64) {
    let mut tracker = Tracker::train(data.observed.slice(s![..200, ..]), settings).unwrap();
    let mut changes = Vec::new();
    for t in 200..FRAMES {
        let step = tracker.step(&data.observed.row(t).to_vec()).unwrap();
        assert!(
            step.sparse.iter().zip(data.sparse.row(t)).all(|(found, wanted)| (*found == 0.0) == (*wanted == 0.0)),
            "frame {t}"
        );
        changes.extend(step.change.map(|change| change.frame));
    }
    let basis = tracker.basis();
    assert!(distance(basis.t().dot(&basis).view(), Array2::eye(basis.ncols()).view()) < 1e-10);
    (changes, basis.ncols(), distance(data.last.dot(&basis).dot(&basis.t()).view(), data.last.view()))
}

#[track_caller]
fn assert_tracks(turning: usize, change: impl FnOnce(&mut Settings), changes: &[u64], rank: usize) {
    let found = track(&planted(turning), &settings(change));
    assert_eq!((found.0.as_slice(), found.1), (changes, rank));
    assert!(found.2 < 1e-4, "subspace error {}", found.2);
}

#[test]
fn finds_a_planted_change_and_converges() {
    assert_tracks(1, |_| {}, &[500], RANK);
}

#[test]
fn finds_no_change_where_there_is_none() {
    assert_tracks(0, |_| {}, &[], RANK);
}

#[test]
fn every_variant_of_the_update_converges() {
    assert_tracks(1, |settings| settings.schedule = Schedule::Discard, &[500], RANK);
    assert_tracks(1, |settings| settings.change_times = vec![CHANGE as u64], &[CHANGE as u64], RANK);
    assert_tracks(1, |settings| settings.deletion = false, &[500], RANK + 1);
    assert_tracks(2, |settings| (settings.directions, settings.deletion) = (3, false), &[500], RANK + 2);
    assert_tracks(3, |settings| settings.update = Update::Norst, &[500], RANK);
}

#[test]
fn every_initialisation_leads_to_the_same_place() {
    assert_tracks(1, |settings| settings.init = Init::Pcp, &[500], RANK);
    assert_tracks(1, |settings| settings.init = Init::RpcaGd, &[500], RANK);
    let data = planted(1);
    let found = separate(data.observed.view(), &settings(|_| {}), Some((&data.first * 3.0).t())).unwrap();
    assert_eq!(found.changes.iter().map(|change| change.frame).collect::<Vec<_>>(), [500]);
    assert!(distance(found.low_rank.slice(s![..400, ..]), data.low_rank.slice(s![..400, ..])) < 1e-8);
}

#[test]
fn the_discarding_schedule_is_one_window_behind() {
    let data = planted(1);
    let error_in_next_window = |schedule| {
        let found = separate(data.observed.view(), &settings(|settings| settings.schedule = schedule), None).unwrap();
        distance(found.low_rank.slice(s![500..600, ..]), data.low_rank.slice(s![500..600, ..]))
    };
    assert!(error_in_next_window(Schedule::Discard) > 5.0 * error_in_next_window(Schedule::Reuse));
}

#[test]
fn each_offline_pass_improves_on_the_last() {
    let data = planted(1);
    for update in [Update::Projection, Update::Norst] {
        let errors = [0, 1, 3].map(|passes| {
            let settings = settings(|settings| {
                (settings.update, settings.offline, settings.offline_passes) = (update, passes > 0, passes.max(1))
            });
            distance(separate(data.observed.view(), &settings, None).unwrap().low_rank.view(), data.low_rank.view())
        });
        assert!(errors[0] < 0.03 && errors[1] < 1e-4 && errors[2] < errors[1] / 5.0, "{errors:?}");
    }
}

#[test]
fn missing_entries_are_filled_in_among_outliers() {
    let mut data = planted(1);
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    data.observed.mapv_inplace(|value| if rng.random_bool(0.1) { f64::NAN } else { value });
    data.observed.row_mut(FRAMES - 1).fill(f64::NAN);
    let found = separate(data.observed.view(), &settings(|settings| settings.offline = true), None).unwrap();
    assert!(distance(found.low_rank.slice(s![..-1, ..]), data.low_rank.slice(s![..-1, ..])) < 1e-5);
    assert!(found.low_rank.iter().all(|value| value.is_finite()));
    assert!(data.observed.iter().zip(&found.sparse).all(|(value, sparse)| !value.is_nan() || *sparse == 0.0));
}

#[test]
fn single_precision_and_the_video_heuristics_find_the_support_too() {
    let data = planted(1);
    let found =
        separate(data.observed.mapv(|value| value as f32).view(), &settings(|settings| settings.x_min = 0.0), None)
            .unwrap();
    assert!(distance(found.sparse.mapv(f64::from).view(), data.sparse.view()) < 0.01);
}

#[test]
fn bad_input_is_an_error() {
    let training = planted(0).observed;
    let message = |result: Result<Tracker<f64>, reprocs::Error>| result.unwrap_err().to_string();
    assert!(
        message(Tracker::train(training.view(), &settings(|settings| settings.rank = 201))).contains("above t_train")
    );
    assert!(message(Tracker::train(Array2::zeros((0, 5)).view(), &settings(|_| {}))).contains("nothing to train on"));
    assert!(
        message(Tracker::with_basis(Array2::eye(4).view(), training.view(), &settings(|_| {}))).contains("200 rows")
    );
    let mut tracker = Tracker::train(training.slice(s![..200, ..]), &settings(|_| {})).unwrap();
    assert!(tracker.step(&[0.0; 3]).unwrap_err().to_string().contains("3 entries"));
    assert!(tracker.step(&[f64::INFINITY; DIM]).unwrap_err().to_string().contains("infinite"));
}

/// The default preset's tracker, for an hour's worth of frames under drifting light.
#[test]
fn a_long_run_keeps_its_basis_orthonormal() {
    let settings = settings(|settings| {
        (settings.subtract_mean, settings.anchors, settings.predict_support, settings.x_min) = (true, true, true, 0.0);
        (settings.alpha, settings.memory, settings.steps, settings.omega_evals, settings.omega_supp) =
            (30, 100, 1, 4.0, 20.0);
    });
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let mut frame = |t: usize| -> Vec<f32> {
        let light = |i: usize| 1.0 + 0.3 * (t as f32 / 900.0 + i as f32 / 40.0).sin();
        (0..64)
            .map(|i| {
                (60.0 + (i * 37 % 90) as f32) * light(i)
                    + rng.random_range(-2.0..2.0)
                    + if i == t % 64 { 80.0 } else { 0.0 }
            })
            .collect()
    };
    let training = Array2::from_shape_vec((200, 64), (0..200).flat_map(&mut frame).collect()).unwrap();
    let mut tracker = Tracker::train(training.view(), &settings).unwrap();
    for t in 200..100_000 {
        let found = tracker.step(&frame(t)).unwrap().sparse;
        assert!(found.iter().enumerate().all(|(i, &value)| (value != 0.0) == (i == t % 64)), "frame {t}");
    }
    let basis = tracker.basis().mapv(f64::from);
    assert!(distance(basis.t().dot(&basis).view(), Array2::eye(basis.ncols()).view()) < 1e-5);
}

/// `RANK_CASES` makes it longer.
#[test]
fn arrays_of_any_rank_and_scale_are_split_with_no_settings() {
    let ranks = [1, 1, 1, 2, 2, 2, 3, 5, 12, 30];
    for seed in 0..std::env::var("RANK_CASES").map_or(ranks.len(), |count| count.parse().unwrap()) {
        let mut rng = ChaCha8Rng::seed_from_u64(seed as u64);
        let (rank, scale) = (ranks.get(seed).copied().unwrap_or(1 + seed % 30), 10f64.powi(rng.random_range(-4..5)));
        let mut normal =
            |shape: (usize, usize)| Array2::<f64>::from_shape_simple_fn(shape, || rng.sample(StandardNormal));
        let (low_rank, noise) =
            (normal((1500, rank)).dot(&normal((rank, 600))) / (rank as f64).sqrt(), normal((1500, 600)));
        let outliers = noise
            .mapv(|noise| if rng.random_bool(0.05) { rng.random_range(3.0..10.0_f64).copysign(noise) } else { 0.0 });
        let observed = (&low_rank + &outliers + 0.005 * noise) * scale;
        let settings = reprocs::Config::default().for_array(observed.view()).unwrap();
        let found = separate(observed.view(), &settings, None).unwrap().low_rank / scale;
        let error = ((&found - &low_rank).powi(2).sum() / low_rank.powi(2).sum()).sqrt();
        assert!(error < 0.015, "seed {seed}, rank {rank}, scale {scale}: {error}");
    }
}
