//! Large allocations: refusing those that cannot fit, and making the rest cheap.

use crate::{Error, Kind, Result};

/// Smaller requests are not worth the look at the system's limits.
const ALWAYS_FITS: f64 = (64u64 << 20) as f64;

/// IFAIL −999 unless `bytes` more can be had for `purpose`.
pub fn ensure_fits(bytes: f64, purpose: &str) -> Result<()> {
    // Reserving without touching meets address-space limits, and costs no physical memory.
    let reservable = || {
        let mut probe = Vec::<u8>::new();
        let granted = probe.try_reserve_exact(bytes as usize).is_ok();
        std::hint::black_box(&probe);
        granted
    };
    if bytes <= ALWAYS_FITS || (bytes <= physical_limit() && reservable()) {
        return Ok(());
    }
    Err(Error::new(
        Kind::Memory,
        "{purpose} needs about {gigabytes} GB, which is more memory than is available",
    )
    .text("purpose", purpose)
    .real("gigabytes", (bytes / 1e7).ceil() / 100.0)
    .count("bytes", bytes as u64))
}

/// The memory of the machine or of the control group, where the system tells it.
fn physical_limit() -> f64 {
    let read = |path| std::fs::read_to_string(path).unwrap_or_default();
    let machine = read("/proc/meminfo")
        .split_whitespace()
        .nth(1)
        .and_then(|kib| kib.parse().ok())
        .map(|kib: f64| kib * 1024.0);
    let group = read("/sys/fs/cgroup/memory.max").trim().parse().ok();
    [machine, group].into_iter().flatten().fold(f64::INFINITY, f64::min)
}

/// Zeros for an array that is about to be written all over. Huge pages spare it most page faults and TLB misses.
pub fn zeros_to_scatter_into<T: Copy + Default>(len: usize) -> Vec<T> {
    let mut zeros = vec![T::default(); len];
    advise_huge_pages(&mut zeros);
    zeros
}

#[cfg(target_os = "linux")]
fn advise_huge_pages<T>(array: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = array.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let covered = size_of_val(array).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if covered > 0 {
        // SAFETY: the range lies inside `array`, and this advice changes neither its contents nor its mapping.
        // A refusal costs only speed.
        unsafe { libc::madvise(start.add(skipped).cast(), covered, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &mut [T]) {}
