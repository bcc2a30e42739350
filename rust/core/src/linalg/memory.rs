//! Refusing work that cannot fit, before any of it is allocated.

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
