//! A smooth surface through weighted values, which also bridges the places that have none.

/// On a lattice of this `size`, each place's weighted mean of the `values` around it, by Gortler and others' pull and push. Where the `weights` near
/// a place add up to less than `stiffness`, those further away have their say. With none at all, it is `fallback`.
pub fn smoothed<const N: usize>(
    size: (usize, usize),
    values: &[[f32; N]],
    weights: Vec<f32>,
    fallback: [f32; N],
    stiffness: f32,
) -> Vec<[f32; N]> {
    let sums = (0..N).map(|k| values.iter().zip(&weights).map(|(value, weight)| weight * value[k]).collect());
    let planes = sums.chain([weights.clone()]).collect();
    let planes = pulled_and_pushed(size, planes, &fallback, stiffness);
    (0..values.len()).map(|block| std::array::from_fn(|k| planes[k][block])).collect()
}

/// `sums` has a plane of weighted values for each of the `fallback`, and then that of the weights.
fn pulled_and_pushed(size: (usize, usize), sums: Vec<Vec<f32>>, fallback: &[f32], stiffness: f32) -> Vec<Vec<f32>> {
    let (width, height) = size;
    let mut sums: Vec<Vec<f32>> = sums.iter().map(|plane| blurred(plane, width)).collect();
    let wider: Vec<Vec<f32>> = if size == (1, 1) {
        fallback.iter().map(|&value| vec![value]).collect()
    } else {
        let halves = sums.iter().map(|plane| halved(plane, width)).collect();
        let coarse = pulled_and_pushed((width.div_ceil(2), height.div_ceil(2)), halves, fallback, stiffness);
        coarse.iter().map(|plane| blurred(&doubled(plane, size), width)).collect()
    };
    let (weights, stiffness) = (sums.pop().unwrap_or_default(), if size == (1, 1) { 1e-4 } else { stiffness });
    for (sums, wider) in sums.iter_mut().zip(wider) {
        for ((sum, wider), weight) in sums.iter_mut().zip(wider).zip(&weights) {
            *sum = (*sum + stiffness * wider) / (weight + stiffness);
        }
    }
    sums
}

/// By 1, 2, 1 each way. The border repeats.
fn blurred(plane: &[f32], width: usize) -> Vec<f32> {
    let (mut blurred, mut line) = (Vec::with_capacity(plane.len()), vec![0.0; width + 2]);
    for start in (0..plane.len()).step_by(width) {
        let [above, own, below] = [start.saturating_sub(width), start, (start + width).min(plane.len() - width)]
            .map(|at| &plane[at..][..width]);
        line[1..].iter_mut().zip(above).zip(own).zip(below).for_each(|(((out, a), b), c)| *out = a + 2.0 * b + c);
        (line[0], line[width + 1]) = (line[1], line[width]);
        blurred.extend(line.iter().zip(&line[1..]).zip(&line[2..]).map(|((a, b), c)| (a + 2.0 * b + c) / 16.0));
    }
    blurred
}

/// The sum of each square of four.
fn halved(plane: &[f32], width: usize) -> Vec<f32> {
    let mut halved = vec![0.0; width.div_ceil(2) * (plane.len() / width).div_ceil(2)];
    for (out, rows) in halved.chunks_exact_mut(width.div_ceil(2)).zip(plane.chunks(2 * width)) {
        for row in rows.chunks_exact(width) {
            let (pairs, odd) = row.as_chunks::<2>();
            out.iter_mut().zip(pairs).for_each(|(out, [left, right])| *out += left + right);
            out[pairs.len()..].iter_mut().zip(odd).for_each(|(out, last)| *out += last);
        }
    }
    halved
}

fn doubled(plane: &[f32], (width, height): (usize, usize)) -> Vec<f32> {
    let mut doubled = Vec::with_capacity(width * height);
    (0..height).for_each(|y| doubled.extend((0..width).map(|x| plane[y / 2 * width.div_ceil(2) + x / 2])));
    doubled
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_is_bridged_and_what_lies_in_it_has_no_say() {
        let is_hole = |block: usize| (12..18).contains(&(block % 30)) && (7..13).contains(&(block / 30));
        let values: Vec<[f32; 1]> = (0..630).map(|k| [if is_hole(k) { 1e3 } else { (k % 30) as f32 }]).collect();
        let weights = (0..630).map(|block| f32::from(!is_hole(block))).collect();
        for (block, [found]) in smoothed((30, 21), &values, weights, [0.0], 0.15).into_iter().enumerate() {
            assert!((found - (block % 30) as f32).abs() < 1.5, "{block}: {found}");
        }
        assert_eq!(smoothed((30, 21), &values, vec![0.0; 630], [7.0], 0.25)[100], [7.0]);
    }
}
