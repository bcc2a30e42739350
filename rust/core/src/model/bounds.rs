//! Two-sided bounds on variables or rows.

use super::input::check_length;
use crate::{Error, Kind, Result};

/// `lower ≤ upper`, entry by entry. An absent side is a true infinity.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Bounds {
    pub fn free(len: usize) -> Self {
        Self { lower: vec![f64::NEG_INFINITY; len], upper: vec![f64::INFINITY; len] }
    }

    /// `len` bounds from the arguments `names`, in which magnitudes from `infinity` up mean no bound.
    pub fn checked(
        names: [&str; 2],
        len: usize,
        lower: &[f64],
        upper: &[f64],
        infinity: f64,
    ) -> Result<Self> {
        let mut bounds = Self::free(len);
        bounds.replace(names, [Some(lower), Some(upper)], infinity)?;
        Ok(bounds)
    }

    /// Overwrites the given sides. A side that stays keeps the meaning that it had when it was set.
    pub(super) fn replace(
        &mut self,
        names: [&str; 2],
        sides: [Option<&[f64]>; 2],
        infinity: f64,
    ) -> Result<()> {
        for (name, side) in std::iter::zip(names, sides) {
            side.map_or(Ok(()), |side| check_length(name, side.len(), self.len()))?;
        }
        let [lower, upper] = sides;
        for i in 0..self.len() {
            let new = (
                lower.map_or(f64::NEG_INFINITY, |side| side[i]),
                upper.map_or(f64::INFINITY, |side| side[i]),
            );
            let new = check_pair(names, i, new.0, new.1, infinity)?;
            let merged = (lower.map_or(self.lower[i], |_| new.0), upper.map_or(self.upper[i], |_| new.1));
            (self.lower[i], self.upper[i]) = check_pair(names, i, merged.0, merged.1, f64::INFINITY)?;
        }
        Ok(())
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.lower.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.lower.is_empty()
    }

    #[inline]
    pub fn get(&self, i: usize) -> (f64, f64) {
        (self.lower[i], self.upper[i])
    }

    #[inline]
    pub fn is_equality(&self, i: usize) -> bool {
        self.lower[i] == self.upper[i]
    }

    pub fn push(&mut self, lower: f64, upper: f64) {
        self.lower.push(lower);
        self.upper.push(upper);
    }

    /// The value nearest to `value` that entry `i` allows.
    #[inline]
    pub fn project(&self, i: usize, value: f64) -> f64 {
        value.max(self.lower[i]).min(self.upper[i])
    }
}

/// Entry `position` of the arguments `names`, with a true infinity for an absent side.
#[inline]
fn check_pair(
    names: [&str; 2],
    position: usize,
    lower: f64,
    upper: f64,
    infinity: f64,
) -> Result<(f64, f64)> {
    if !(lower <= upper && lower < infinity && upper > -infinity) {
        return Err(bound_fault(names, position, lower, upper, infinity));
    }
    Ok((
        if lower <= -infinity { f64::NEG_INFINITY } else { lower },
        if upper >= infinity { f64::INFINITY } else { upper },
    ))
}

#[cold]
fn bound_fault(names: [&str; 2], position: usize, lower: f64, upper: f64, infinity: f64) -> Error {
    let (side, template) = if lower.is_nan() || upper.is_nan() {
        (usize::from(!lower.is_nan()), "{argument}[{position}] is NaN; an absent bound is an infinity")
    } else if lower >= infinity {
        (
            0,
            "{argument}[{position}] is {lower}, but it must be below the infinite bound size {infinite_bound_size}",
        )
    } else if upper <= -infinity {
        (
            1,
            "{argument}[{position}] is {upper}, but it must be above minus the infinite bound size {infinite_bound_size}",
        )
    } else {
        (0, "{argument}[{position}] is {lower}, which is above the upper bound {upper}")
    };
    Error::new(Kind::Bounds, template)
        .text("argument", names[side])
        .index("position", position)
        .real("lower", lower)
        .real("upper", upper)
        .real("infinite_bound_size", infinity)
}
