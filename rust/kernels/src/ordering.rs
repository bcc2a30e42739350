//! Fill-reducing orderings. Each returns the original index of every pivot, first pivot first.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

/// The pattern of a square matrix in compressed columns.
#[derive(Clone, Copy)]
pub struct Pattern<'a> {
    pub starts: &'a [u32],
    pub indices: &'a [u32],
}

impl<'a> Pattern<'a> {
    pub fn order(self) -> usize {
        self.starts.len() - 1
    }

    fn unsorted(self) -> SymbolicSparseColMatRef<'a, u32> {
        SymbolicSparseColMatRef::new_unsorted_checked(
            self.order(),
            self.order(),
            self.starts,
            None,
            self.indices,
        )
    }
}

/// Approximate minimum degree (Amestoy, Davis and Duff, 1996) of a symmetric matrix, or of one triangle of it.
/// Rows with more than `10·√order` entries go last, so that they cause no fill.
#[inline(never)]
pub fn minimum_degree(pattern: Pattern) -> Option<Vec<u32>> {
    let order = pattern.order();
    let (mut forward, mut inverse) = (vec![0; order], vec![0; order]);
    let mut buffer =
        MemBuffer::try_new(amd::order_maybe_unsorted_scratch::<u32>(order, pattern.indices.len())).ok()?;
    amd::order_maybe_unsorted(
        &mut forward,
        &mut inverse,
        pattern.unsorted(),
        amd::Control::default(),
        MemStack::new(&mut buffer),
    )
    .ok()?;
    Some(forward)
}

/// Multilevel nested dissection (Karypis and Kumar, 1998) of both triangles, with sorted columns.
#[inline(never)]
pub fn nested_dissection(whole: Pattern) -> Option<Vec<u32>> {
    let signed = |list: &[u32]| list.iter().map(|&i| i32::try_from(i).ok()).collect::<Option<Vec<_>>>();
    let (starts, indices) = (signed(whole.starts)?, signed(whole.indices)?);
    let forward =
        feral_metis::metis_order(&feral_metis::CscPattern::new(whole.order(), &starts, &indices)?).ok()?;
    Some(forward.into_iter().map(|i| i as u32).collect())
}
