//! Tracks a subspace that turns at frame 400, through outliers: `cargo run --example track --no-default-features`.

use ndarray::{Array1, Array2};
use reprocs::{Error, Settings, Tracker};

const DIM: usize = 300;

/// A frame of rank 2, and the same with a moving block of outliers.
fn frame(t: usize) -> (Array1<f64>, Array1<f64>) {
    let wave = |frequency: f64| Array1::from_shape_fn(DIM, |i| (frequency * i as f64).sin() / 12.0);
    let second = if t < 400 { wave(0.7) } else { wave(0.7) * 0.9 + wave(1.9) * 0.4 };
    let clean = wave(0.2) * 3.0 * (1.3 * t as f64).sin() + second * (2.1 * t as f64).cos();
    let outliers = Array1::from_shape_fn(DIM, |i| if (i + 37 * t) % DIM < 10 { 15.0 } else { 0.0 });
    (clean.clone(), clean + outliers)
}

fn main() -> Result<(), Error> {
    let mut settings = Settings::default();
    (settings.t_train, settings.rank, settings.alpha, settings.steps) = (200, 2, 100, 4);

    let mut training = Array2::zeros((settings.t_train, DIM));
    for (t, mut row) in training.rows_mut().into_iter().enumerate() {
        row.assign(&frame(t).1);
    }
    let mut tracker = Tracker::train(training.view(), &settings)?;

    for t in settings.t_train..1000 {
        let (clean, observed) = frame(t);
        let step = tracker.step(&observed.to_vec())?;
        if let Some(change) = step.change {
            println!("frame {}: the subspace changed", change.frame);
        }
        if t % 100 == 50 {
            let error = (Array1::from(step.low_rank) - clean).pow2().sum().sqrt();
            let outliers = step.sparse.iter().filter(|&&value| value != 0.0).count();
            println!("frame {}: {outliers} outliers, low-rank error {error:.1e}", t + 1);
        }
    }
    Ok(())
}
