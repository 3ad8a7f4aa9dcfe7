//! The paper's results table.

use super::synth::Support;
use super::trial::Method;

/// The paper's mean subspace error, and its milliseconds a frame on other hardware.
pub fn figures(n: usize, support: Support, method: Method) -> Option<(f64, f64)> {
    let row: &[(f64, f64)] = match (n, support) {
        (500, Support::MovingObject) => {
            &[(0.066, 0.31), (0.996, 0.28), (0.320, 1.0), (8.25e-5, 0.63), (1.0, 5.1), (0.176, 10.4), (0.215, 45.4)]
        }
        (500, Support::Bernoulli) => {
            &[(0.044, 0.48), (0.747, 0.19), (0.078, 0.18), (3.9e-7, 0.92), (1.2e-4, 39.5), (1e-4, 3.2), (0.303, 32.9)]
        }
        (5000, Support::MovingObject) => {
            &[(0.048, 37.0), (0.999, 1.1), (0.322, 3.0), (6.05e-5, 85.0), (0.999, 89.0), (0.354, 130.0), (0.223, 470.0)]
        }
        (10_000, Support::MovingObject) => &[(0.090, 156.0), (0.999, 2.5), (0.3235, 6.8), (6e-4, 368.0)],
        _ => &[],
    };
    let columns =
        [Method::Online, Method::Grasta, Method::Orpca, Method::Offline, Method::Pcp, Method::AltProj, Method::RpcaGd];
    columns.iter().zip(row).find(|(column, _)| **column == method).map(|(_, figures)| *figures)
}
