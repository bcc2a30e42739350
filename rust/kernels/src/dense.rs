//! Dense products, factorisations and eigenvalues. Each routine takes threads only where its size pays.

use std::cell::RefCell;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::{lblt, llt};
use faer::linalg::matmul::triangular;
use faer::linalg::{evd, triangular_inverse, triangular_solve};
use faer::perm::PermRef;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, ColMut, ColRef, Mat, MatMut, MatRef, Par};

pub use faer::linalg::matmul::triangular::BlockStructure as Shape;

use crate::{Breakdown, Threads};

thread_local! {
    static SCRATCH: RefCell<Option<MemBuffer>> = const { RefCell::new(None) };
}

/// Scratch space up to this size stays with the thread, so that iterations do not allocate.
const KEPT_SCRATCH_BYTES: usize = 64 << 20;

/// faer's Cholesky kernel works on whole tiles of four vector registers, each of at most eight numbers.
pub const CHOLESKY_SPILL: usize = 32;

fn with_scratch<R>(need: StackReq, work: impl FnOnce(&mut MemStack) -> R) -> R {
    let kept = SCRATCH.take().and_then(|mut kept| MemStack::new(&mut kept).can_hold(need).then_some(kept));
    let mut buffer = kept.unwrap_or_else(|| MemBuffer::new(need));
    let result = work(MemStack::new(&mut buffer));
    if buffer.len() <= KEPT_SCRATCH_BYTES {
        SCRATCH.set(Some(buffer));
    }
    result
}

fn cube(order: usize) -> f64 {
    (order as f64).powi(3)
}

fn accumulation(add: bool) -> Accum {
    if add { Accum::Add } else { Accum::Replace }
}

/// `out = α·a·b`, or `out += α·a·b` with `add`.
#[inline(never)]
pub fn product(out: MatMut<f64>, add: bool, alpha: f64, a: MatRef<f64>, b: MatRef<f64>, threads: Threads) {
    let flops = 2.0 * out.nrows() as f64 * out.ncols() as f64 * a.ncols() as f64;
    threads.for_flops(flops).run(|par| faer::linalg::matmul::matmul(out, accumulation(add), a, b, alpha, par))
}

/// [`product`] that reads and writes only the part of each matrix that its [`Shape`] names.
#[inline(never)]
pub fn shaped_product(
    out: (MatMut<f64>, Shape),
    add: bool,
    alpha: f64,
    a: (MatRef<f64>, Shape),
    b: (MatRef<f64>, Shape),
    threads: Threads,
) {
    let flops = out.0.nrows() as f64 * out.0.ncols() as f64 * a.0.ncols() as f64;
    threads
        .for_flops(flops)
        .run(|par| triangular::matmul(out.0, out.1, accumulation(add), a.0, a.1, b.0, b.1, alpha, par))
}

/// Overwrites the lower triangle of `a` with `L`, where `a = L·Lᵀ`. Fails unless `a` is positive definite.
///
/// The upper triangle does not enter `L`, but each column's last [`CHOLESKY_SPILL`] entries in it may be overwritten.
#[inline(never)]
pub fn cholesky(mut a: MatMut<f64>, threads: Threads) -> Result<(), Breakdown> {
    let order = a.nrows();
    threads.for_flops(cube(order) / 6.0).run(|par| {
        with_scratch(llt::factor::cholesky_in_place_scratch::<f64>(order, par, Default::default()), |stack| {
            llt::factor::cholesky_in_place(a.rb_mut(), Default::default(), par, stack, Default::default())
                .map_err(|_| Breakdown)
        })
    })?;
    if (0..order).all(|i| a[(i, i)].is_finite()) { Ok(()) } else { Err(Breakdown) }
}

/// `rhs ← L⁻¹·rhs`, with `L` the lower triangle of `factor`.
#[inline(never)]
pub fn solve_lower(factor: MatRef<f64>, rhs: MatMut<f64>, threads: Threads) {
    let flops = (rhs.nrows() as f64).powi(2) * rhs.ncols() as f64;
    threads.for_flops(flops).run(|par| triangular_solve::solve_lower_triangular_in_place(factor, rhs, par))
}

/// `rhs ← L⁻ᵀ·rhs`, with `L` the lower triangle of `factor`.
#[inline(never)]
pub fn solve_lower_transposed(factor: MatRef<f64>, rhs: MatMut<f64>, threads: Threads) {
    let flops = (rhs.nrows() as f64).powi(2) * rhs.ncols() as f64;
    threads
        .for_flops(flops)
        .run(|par| triangular_solve::solve_upper_triangular_in_place(factor.transpose(), rhs, par))
}

/// Writes the lower triangle of `L⁻¹` to `out`.
#[inline(never)]
pub fn invert_lower(out: MatMut<f64>, factor: MatRef<f64>, threads: Threads) {
    threads
        .for_flops(cube(out.nrows()) / 3.0)
        .run(|par| triangular_inverse::invert_lower_triangular(out, factor, par))
}

/// Writes both triangles of `(L·Lᵀ)⁻¹` to `out`.
#[inline(never)]
pub fn cholesky_inverse(mut out: MatMut<f64>, factor: MatRef<f64>, threads: Threads) {
    let order = out.nrows();
    threads.for_flops(cube(order) / 2.0).run(|par| {
        with_scratch(llt::inverse::inverse_scratch::<f64>(order, par), |stack| {
            llt::inverse::inverse(out.rb_mut(), factor, par, stack)
        })
    });
    mirror_lower(out);
}

/// Copies the lower triangle onto the upper one, in tiles that stay in the cache.
#[inline(never)]
pub fn mirror_lower(mut a: MatMut<f64>) {
    const TILE: usize = 16;
    let order = a.nrows();
    for first_column in (0..order).step_by(TILE) {
        for first_row in (first_column..order).step_by(TILE) {
            for i in first_row..order.min(first_row + TILE) {
                for j in first_column..i.min(first_column + TILE) {
                    a[(j, i)] = a[(i, j)];
                }
            }
        }
    }
}

/// `a ← a + aᵀ`.
#[inline(never)]
pub fn add_transpose(mut a: MatMut<f64>, threads: Threads) {
    const STRIP: usize = 32;
    let threads = threads.for_flops(32.0 * (a.nrows() as f64).powi(2));
    let mut strips = Vec::new();
    while a.nrows() > 0 {
        let width = STRIP.min(a.nrows());
        let (corner, right, below, rest) = a.split_at_mut(width, width);
        strips.push((corner, right, below));
        a = rest;
    }
    threads.for_each(&mut strips, |_, (corner, right, below)| {
        for j in 0..corner.ncols() {
            for i in j..corner.nrows() {
                let sum = corner[(i, j)] + corner[(j, i)];
                (corner[(i, j)], corner[(j, i)]) = (sum, sum);
            }
        }
        for first in (0..below.nrows()).step_by(STRIP) {
            let (height, width) = (STRIP.min(below.nrows() - first), below.ncols());
            let lower = below.rb_mut().subrows_mut(first, height);
            let upper = right.rb_mut().submatrix_mut(0, first, width, height).transpose_mut();
            faer::zip!(lower, upper).for_each(|faer::unzip!(lower, upper)| {
                *lower += *upper;
                *upper = *lower;
            });
        }
    })
}

/// Eigenvalues, ascending, of the symmetric matrix whose lower triangle is in `a`, and its eigenvectors if asked.
#[inline(never)]
pub fn eigen(
    a: MatRef<f64>,
    values: &mut [f64],
    vectors: Option<MatMut<f64>>,
    threads: Threads,
) -> Result<(), Breakdown> {
    // faer's iteration is reliable only on finite input of about unit size.
    let order = a.nrows();
    let lower = || (0..order).flat_map(|j| (j..order).map(move |i| a[(i, j)]));
    if !lower().all(f64::is_finite) {
        return Err(Breakdown);
    }
    let size = lower().fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs()));
    let unit = Mat::from_fn(order, order, |i, j| if i >= j { a[(i, j)] / size } else { 0.0 });
    let wanted = if vectors.is_some() { evd::ComputeEigenvectors::Yes } else { evd::ComputeEigenvectors::No };
    threads.for_flops(cube(order) / 8.0).run(|par| {
        with_scratch(evd::self_adjoint_evd_scratch::<f64>(order, wanted, par, Default::default()), |stack| {
            let values = ColMut::from_slice_mut(values).as_diagonal_mut();
            evd::self_adjoint_evd(unit.rb(), values, vectors, par, stack, Default::default())
                .map_err(|_| Breakdown)
        })
    })?;
    values.iter_mut().for_each(|value| *value *= size);
    Ok(())
}

/// How many eigenvalues of a symmetric matrix are positive, negative and zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Inertia {
    pub positive: usize,
    pub negative: usize,
    pub zero: usize,
}

impl Inertia {
    /// Counts one pivot.
    pub fn count(&mut self, pivot: f64) {
        match pivot {
            _ if pivot > 0.0 => self.positive += 1,
            _ if pivot < 0.0 => self.negative += 1,
            _ => self.zero += 1,
        }
    }
}

/// The Bunch–Kaufman factorisation `P·A·Pᵀ = L·B·Lᵀ`, which is stable for any symmetric matrix.
pub struct PivotedLdlt {
    factor: Mat<f64>,
    subdiagonal: Vec<f64>,
    forward: Vec<usize>,
    inverse: Vec<usize>,
}

impl PivotedLdlt {
    pub fn new(order: usize) -> Self {
        let identity: Vec<usize> = (0..order).collect();
        Self {
            factor: Mat::zeros(order, order),
            subdiagonal: vec![0.0; order],
            forward: identity.clone(),
            inverse: identity,
        }
    }

    pub fn order(&self) -> usize {
        self.forward.len()
    }

    /// The storage whose lower triangle [`Self::factor`] reads and overwrites.
    pub fn matrix(&mut self) -> MatMut<'_, f64> {
        self.factor.as_mut()
    }

    #[inline(never)]
    pub fn factor(&mut self, threads: Threads) -> Inertia {
        let order = self.order();
        // faer does not write the entry of a column that has nothing to eliminate.
        self.subdiagonal.fill(0.0);
        threads.for_flops(cube(order) / 12.0).run(|par| {
            with_scratch(
                lblt::factor::cholesky_in_place_scratch::<usize, f64>(order, par, Default::default()),
                |stack| {
                    let subdiagonal = ColMut::from_slice_mut(&mut self.subdiagonal).as_diagonal_mut();
                    let (forward, inverse) = (&mut self.forward, &mut self.inverse);
                    lblt::factor::cholesky_in_place(
                        self.factor.as_mut(),
                        subdiagonal,
                        forward,
                        inverse,
                        par,
                        stack,
                        Default::default(),
                    );
                },
            )
        });
        self.inertia()
    }

    pub fn inertia(&self) -> Inertia {
        let (mut inertia, mut i) = (Inertia::default(), 0);
        while i < self.order() {
            if self.subdiagonal[i] == 0.0 {
                inertia.count(self.factor[(i, i)]);
                i += 1;
            } else {
                // A 2 × 2 pivot is chosen only where its determinant is negative.
                inertia.count(1.0);
                inertia.count(-1.0);
                i += 2;
            }
        }
        inertia
    }

    #[inline(never)]
    pub fn solve(&self, rhs: &mut [f64]) {
        let order = rhs.len();
        with_scratch(lblt::solve::solve_in_place_scratch::<usize, f64>(order, 1, Par::Seq), |stack| {
            lblt::solve::solve_in_place(
                self.factor.as_ref(),
                self.factor.diagonal(),
                ColRef::from_slice(&self.subdiagonal).as_diagonal(),
                PermRef::new_checked(&self.forward, &self.inverse, order),
                MatMut::from_column_major_slice_mut(rhs, order, 1),
                Par::Seq,
                stack,
            )
        })
    }
}
