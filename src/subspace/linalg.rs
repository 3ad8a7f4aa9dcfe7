//! Factorisations of short, wide matrices through their small Gram matrices.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use ndarray_linalg::{JobSvd, QR, SVDDC};
use rayon::prelude::*;

use super::{Error, Real, Result};
use crate::kernels::combine;

/// Columns a task handles. Fixed, so that sums are added in one order for any number of threads.
pub const TILE: usize = 2048;

/// The rows of a matrix in standard layout.
pub fn rows_of<T>(matrix: &Array2<T>) -> Vec<&[T]> {
    matrix.rows().into_iter().map(|row| row.to_slice().expect("rows are contiguous")).collect()
}

/// `count` of `0..dim` in order, one from each equal stretch; all of them if `count` is 0 or there are no more.
pub fn sample_indices(dim: usize, count: usize) -> Vec<usize> {
    if count == 0 || count >= dim {
        return (0..dim).collect();
    }
    (0..count)
        .map(|k| {
            let (start, end) = (k * dim / count, (k + 1) * dim / count);
            start + (scramble(k as u64) % (end - start) as u64) as usize
        })
        .collect()
}

/// SplitMix64's output function. Saved models rely on the rows it picks, so it cannot follow a crate's versions.
fn scramble(index: u64) -> u64 {
    let z = index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// A fixed matrix with no structure, to start an iteration from.
pub fn arbitrary(rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(i, j)| scramble((i * columns + j) as u64) as f64 / u64::MAX as f64 - 0.5)
}

/// `X X'` in `f64`. With a `sample` of columns it is an estimate, scaled to the whole.
pub fn gram<T: Real>(rows: &[&[T]], sample: Option<&[usize]>) -> Array2<f64> {
    const PARTS: usize = 8;
    let dim = rows.first().map_or(0, |row| row.len());
    let used = sample.map_or(dim, <[usize]>::len);
    let part_length = used.div_ceil(PARTS).max(TILE / 2);
    let sum_part = |part: usize| {
        let end = used.min((part + 1) * part_length);
        let mut sum = Array2::zeros((rows.len(), rows.len()));
        for start in (part * part_length..end).step_by(TILE) {
            let span = start..end.min(start + TILE);
            let mut values = Vec::with_capacity(rows.len() * span.len());
            for row in rows {
                match sample {
                    Some(sample) => values.extend(sample[span.clone()].iter().map(|&i| row[i].wide())),
                    None => values.extend(row[span.clone()].iter().map(|value| value.wide())),
                }
            }
            let tile = ArrayView2::from_shape((rows.len(), span.len()), &values).expect("one span from each row");
            general_mat_mul(dim as f64 / used as f64, &tile, &tile.t(), 1.0, &mut sum);
        }
        sum
    };
    let parts: Vec<Array2<f64>> = (0..used.div_ceil(part_length)).into_par_iter().map(sum_part).collect();
    parts.into_iter().fold(Array2::zeros((rows.len(), rows.len())), |sum, part| sum + part)
}

/// `weights · X`, where `X` has `dim` columns.
pub fn mix<T: Real>(weights: ArrayView2<f64>, rows: &[&[T]], dim: usize) -> Array2<T> {
    let weights = weights.mapv(T::of);
    let mut out = Array2::zeros((weights.nrows(), dim));
    if weights.is_empty() {
        return out;
    }
    let tiles: Vec<_> = out.axis_chunks_iter_mut(Axis(1), TILE).collect();
    tiles.into_par_iter().enumerate().for_each_init(Vec::new, |values, (index, mut out)| {
        // For a few rows, gathering them for BLAS takes longer than the sums do.
        if out.nrows() <= 8 {
            values.resize(TILE, T::zero());
            let rows: Vec<&[T]> = rows.iter().map(|row| &row[index * TILE..]).collect();
            for (mut out, weights) in out.rows_mut().into_iter().zip(weights.rows()) {
                let used = weights.iter().rposition(|&weight| weight != T::zero()).map_or(0, |last| last + 1);
                combine(out.as_slice_mut().expect("rows are contiguous"), values, &rows[..used], &weights.to_vec(), 0);
            }
            return;
        }
        values.clear();
        for row in rows {
            values.extend_from_slice(&row[index * TILE..][..out.ncols()]);
        }
        let tile = ArrayView2::from_shape((rows.len(), out.ncols()), values).expect("one span from each row");
        general_mat_mul(T::one(), &weights, &tile, T::zero(), &mut out);
    });
    out
}

/// Gram-Schmidt on vectors known by their Gram matrix: the weights that make them orthonormal, in order, and which
/// of them were kept. One whose new part is under `negligible` of its length is left out.
pub fn orthonormalising_weights(gram: ArrayView2<f64>, negligible: f64) -> (Array2<f64>, Vec<usize>) {
    let mut weights = Array2::zeros((0, gram.nrows()));
    let mut kept = Vec::new();
    for index in 0..gram.nrows() {
        let mut next = Array1::zeros(gram.nrows());
        next[index] = 1.0;
        for _ in 0..2 {
            next -= &weights.dot(&gram.dot(&next)).dot(&weights);
        }
        let energy = next.dot(&gram.dot(&next));
        if energy > negligible * negligible * gram[[index, index]] && energy.is_normal() {
            weights.push_row((next / energy.sqrt()).view()).expect("one weight a vector");
            kept.push(index);
        }
    }
    (weights, kept)
}

/// An orthonormal basis of the rows, in their order, and which of them it kept.
pub fn orthonormalise<T: Real>(rows: &[&[T]], dim: usize) -> (Array2<T>, Vec<usize>) {
    let products = gram(rows, None);
    let (weights, kept) = orthonormalising_weights(products.view(), T::NEGLIGIBLE);
    let basis = mix(weights.view(), rows, dim);
    // Nearly dependent rows magnify rounding error; a second round removes it.
    if kept.iter().enumerate().all(|(k, &row)| weights[[k, row]].powi(2) * products[[row, row]] < 100.0) {
        return (basis, kept);
    }
    let rows = rows_of(&basis);
    let (weights, again) = orthonormalising_weights(gram(&rows, None).view(), T::NEGLIGIBLE);
    (mix(weights.view(), &rows, dim), again.into_iter().map(|k| kept[k]).collect())
}

/// Eigenvalues, largest first, and eigenvectors as rows.
pub struct Eigen {
    pub values: Array1<f64>,
    pub vectors: Array2<f64>,
}

/// The whole spectrum of a positive semi-definite matrix.
pub fn eigen(matrix: &Array2<f64>) -> Result<Eigen> {
    // Every iterative method comes through here at each turn.
    super::cancel::check()?;
    if matrix.is_empty() {
        return Ok(Eigen { values: Array1::zeros(0), vectors: Array2::zeros((0, 0)) });
    }
    if !matrix.iter().all(|value| value.is_finite()) {
        return Err(Error::Numerical);
    }
    // For such a matrix this is its SVD, and LAPACK's divide-and-conquer SVD is much faster than `eigh`.
    let (_, values, vectors) = matrix.as_standard_layout().svddc(JobSvd::Some)?;
    Ok(Eigen { values, vectors: vectors.ok_or(Error::Numerical)? })
}

/// Orthonormal rows with the span of the given ones, completed arbitrarily where those are dependent.
pub fn householder_rows(rows: &Array2<f64>) -> Result<Array2<f64>> {
    // LAPACK would read past the end of an empty matrix.
    if rows.is_empty() {
        return Ok(rows.clone());
    }
    super::cancel::check()?;
    Ok(rows.t().as_standard_layout().qr()?.0.reversed_axes())
}

/// The `count` largest eigenpairs of a positive semi-definite matrix.
pub fn leading_eigen(matrix: &Array2<f64>, count: usize) -> Result<Eigen> {
    let count = count.min(matrix.nrows());
    let leading = |all: Eigen| Eigen {
        values: all.values.slice(s![..count]).to_owned(),
        vectors: all.vectors.slice(s![..count, ..]).to_owned(),
    };
    let block = count + 6;
    if matrix.nrows() > 8 * block {
        let mut image = arbitrary(block, matrix.nrows()).dot(matrix);
        for _ in 0..30 {
            let trial = householder_rows(&image)?;
            image = trial.dot(matrix);
            let ritz = leading(eigen(&image.dot(&trial.t()))?);
            let vectors = ritz.vectors.dot(&trial);
            let miss = ritz.vectors.dot(&image) - &vectors * &ritz.values.view().insert_axis(Axis(1));
            if miss.iter().all(|miss| miss.abs() <= 1e-13 * ritz.values[0]) {
                return Ok(Eigen { values: ritz.values, vectors });
            }
        }
    }
    eigen(matrix).map(leading)
}

/// A factorisation `scores' · diag(values) · directions`; both factors have orthonormal rows.
pub struct LowRank<T> {
    pub scores: Array2<f64>,
    pub values: Array1<f64>,
    pub directions: Array2<T>,
}

impl<T: Real> LowRank<T> {
    /// The part of `matrix` within the span of the orthonormal `scores`, cut to `rank` and to what is not negligible.
    pub fn within(matrix: &Array2<T>, scores: &Array2<f64>, rank: usize) -> Result<Self> {
        let image = scores.mapv(T::of).dot(matrix).as_standard_layout().into_owned();
        let rows = rows_of(&image);
        let ritz = eigen(&gram(&rows, None))?;
        let values = ritz.values.mapv(f64::sqrt);
        let rank = values.iter().take(rank).take_while(|&&value| value > T::NEGLIGIBLE * values[0]).count();
        let (rotation, values) = (ritz.vectors.slice(s![..rank, ..]), values.slice(s![..rank]).to_owned());
        let weights = &rotation / &values.view().insert_axis(Axis(1));
        Ok(Self { scores: rotation.dot(scores), directions: mix(weights.view(), &rows, matrix.ncols()), values })
    }

    /// The best approximation of at most `rank`, through the Gram matrix of the shorter side.
    pub fn of(matrix: &Array2<T>, rank: usize) -> Result<Self> {
        let scores = if matrix.nrows() <= matrix.ncols() {
            leading_eigen(&gram(&rows_of(matrix), None), rank)?.vectors
        } else {
            let wide = matrix.mapv(T::wide);
            householder_rows(&leading_eigen(&wide.t().dot(&wide), rank)?.vectors.dot(&wide.t()))?
        };
        Self::within(matrix, &scores, rank)
    }

    /// `matrix` less what this stands for.
    pub fn residual(&self, mut matrix: Array2<T>) -> Array2<T> {
        general_mat_mul(
            -T::one(),
            &(&self.scores.t() * &self.values).mapv(T::of),
            &self.directions,
            T::one(),
            &mut matrix,
        );
        matrix
    }

    pub fn product(&self) -> Array2<T> {
        self.residual(Array2::zeros((self.scores.ncols(), self.directions.ncols()))).mapv(|value| -value)
    }
}

/// The paper's SE: the sine of the largest angle from `truth` to `estimate`. Both have orthonormal rows.
pub fn subspace_error(estimate: &Array2<f64>, truth: &Array2<f64>) -> Result<f64> {
    let outside = truth - &truth.dot(&estimate.t()).dot(estimate);
    Ok(eigen(&outside.dot(&outside.t()))?.values[0].sqrt())
}

#[cfg(test)]
mod tests {
    use testing::{distance, gaussian};

    use super::*;

    #[test]
    fn eigenpairs_come_largest_first_in_either_layout() {
        let factor = gaussian(200, 4, 1);
        let matrix = factor.dot(&factor.t());
        for matrix in [matrix.clone(), matrix.reversed_axes()] {
            for found in [eigen(&matrix).unwrap(), leading_eigen(&matrix, 3).unwrap()] {
                assert!(found.values[0] > found.values[1] && found.values[1] > found.values[2]);
                let scaled = &found.vectors * &found.values.view().insert_axis(Axis(1));
                assert!(distance(&found.vectors.dot(&matrix), &scaled) < 1e-9);
            }
        }
    }

    #[test]
    fn orthonormalise_drops_dependent_rows_and_repairs_nearly_dependent_ones() {
        let mut rows = gaussian(4, 5000, 2);
        let first = rows.row(0).to_owned();
        rows.row_mut(1).assign(&(&first * 2.0));
        rows.row_mut(2).scaled_add(1e4, &first);
        let (basis, kept) = orthonormalise(&rows_of(&rows), 5000);
        assert_eq!(kept, [0, 2, 3]);
        assert!(distance(&basis.dot(&basis.t()), &Array2::eye(3)) < 1e-12);
    }

    #[test]
    fn low_rank_reproduces_tall_and_wide_matrices() {
        for (rows, columns) in [(30, 90), (90, 30)] {
            let matrix = gaussian(rows, 3, 3).dot(&gaussian(3, columns, 4));
            let found = LowRank::of(&matrix, 5).unwrap();
            assert_eq!(found.values.len(), 3);
            assert!(distance(&found.product(), &matrix) < 1e-10);
        }
    }
}
