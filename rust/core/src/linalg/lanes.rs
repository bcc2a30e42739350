//! Eight numbers that move together, one for each of eight problems.
//!
//! Every operation acts on each lane alone and rounds once, with no fused multiply-add. So a lane's bits
//! depend neither on its neighbours nor on the instruction set.

use std::iter::zip;
use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, Neg, Sub, SubAssign};

use bytemuck::{Pod, Zeroable};

use super::vector::larger;
use crate::sparse::Sparse;

/// Two AVX2 registers or four NEON registers, whose independent chains hide the latency of each other.
pub const WIDTH: usize = 8;

/// One flag for each lane.
pub type Flags = [bool; WIDTH];

#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; WIDTH]);

// SAFETY: all zero bits are eight zeros.
unsafe impl Zeroable for Lanes {}
// SAFETY: eight `f64` fill the 64 bytes without padding, and any bits are a valid `f64`.
unsafe impl Pod for Lanes {}

/// [`super::vector::vectorised`] for an expression.
macro_rules! vectorised {
    ($body:expr) => {
        $crate::linalg::vector::vectorised(
            #[inline(always)]
            move || $body,
        )
    };
}
pub(crate) use vectorised;

impl Lanes {
    pub const ZERO: Self = Self([0.0; WIDTH]);
    pub const ONE: Self = Self([1.0; WIDTH]);

    #[inline(always)]
    pub fn each(f: impl Fn(usize) -> f64) -> Self {
        Self([f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)])
    }

    pub fn zeros(len: usize) -> Vec<Self> {
        vec![Self::ZERO; len]
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self::each(|k| self[k].abs())
    }

    /// The maximum, which keeps `self` where either is NaN.
    #[inline(always)]
    pub fn max(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        Self::each(|k| larger(self[k], other[k]))
    }

    /// The minimum, which keeps `self` where either is NaN.
    #[inline(always)]
    pub fn min(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        Self::each(|k| if other[k] < self[k] { other[k] } else { self[k] })
    }

    /// `yes` where `self > 0`, and `no` elsewhere.
    #[inline(always)]
    pub fn if_positive(self, yes: impl Into<Self>, no: impl Into<Self>) -> Self {
        let (yes, no) = (yes.into().0, no.into().0);
        Self::each(|k| std::hint::select_unpredictable(self[k] > 0.0, yes[k], no[k]))
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self::ONE / self
    }
}

impl From<f64> for Lanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; WIDTH])
    }
}

impl Index<usize> for Lanes {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Lanes {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<T: Into<Self>> $name<T> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                let other = other.into();
                Self::each(|k| self[k].$method(other[k]))
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl Neg for Lanes {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::each(|k| -self[k])
    }
}

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

/// The largest magnitude in each lane, NaN aside.
#[inline(always)]
pub fn largest(values: &[Lanes]) -> Lanes {
    let mut largest = Lanes::ZERO;
    for value in values {
        largest = largest.max(value.abs());
    }
    largest
}

/// `out = A·x`.
pub fn multiply(a: &Sparse, x: &[Lanes], out: &mut [Lanes]) {
    vectorised!(for (i, out) in out.iter_mut().enumerate() {
        let (columns, values) = a.row_slices(i);
        let mut sum = Lanes::ZERO;
        for (&j, &value) in zip(columns, values) {
            sum += x[j as usize] * value;
        }
        *out = sum;
    })
}

/// `out += α·Aᵀ·y`.
pub fn add_transposed_product(a: &Sparse, alpha: f64, y: &[Lanes], out: &mut [Lanes]) {
    vectorised!(for (i, &y) in y.iter().enumerate() {
        let ((columns, values), weight) = (a.row_slices(i), y * alpha);
        for (&j, &value) in zip(columns, values) {
            out[j as usize] += weight * value;
        }
    })
}
