//! Minimises a loss that has no gradient, over positive figures.

const FIRST_FACTOR: f64 = 2.0;
const LAST_FACTOR: f64 = 1.001;

/// A compass search: multiplies and divides each figure in turn, by a factor that shrinks once
/// nothing helps.
pub fn minimise<const N: usize>(start: [f64; N], loss: impl Fn([f64; N]) -> f64) -> [f64; N] {
    let (mut best, mut least, mut factor) = (start, loss(start), FIRST_FACTOR);
    while factor > LAST_FACTOR {
        let before = least;
        for (figure, step) in (0..N).flat_map(|figure| [(figure, factor), (figure, 1.0 / factor)]) {
            let mut trial = best;
            trial[figure] *= step;
            let trial_loss = loss(trial);
            if trial_loss < least {
                (best, least) = (trial, trial_loss);
            }
        }
        if least > before * (1.0 - 1e-4) - 1e-15 {
            factor = factor.sqrt();
        }
    }
    best
}
