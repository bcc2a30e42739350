//! Thread pools of our own, so that a solve never touches the global state of faer or rayon.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::OnceLock;

use faer::Par;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Below this many floating-point operations, waking a pool costs more than it saves.
const PARALLEL_FLOPS: f64 = 8e6;

/// How many threads a computation may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Threads(usize);

struct Pool {
    process: u32,
    threads: Option<Rc<ThreadPool>>,
}

impl Drop for Pool {
    fn drop(&mut self) {
        // After `fork` the workers are gone, and their locks may be held for ever.
        if self.process != std::process::id() {
            std::mem::forget(self.threads.take());
        }
    }
}

thread_local! {
    // One pool for each calling thread: there is no lock for `fork` to copy in a held state.
    static POOL: RefCell<Option<Pool>> = const { RefCell::new(None) };
}

impl Threads {
    pub const ONE: Self = Self(1);

    /// `count` threads, or one for each available core.
    pub fn new(count: Option<usize>) -> Self {
        static CORES: OnceLock<usize> = OnceLock::new();
        let cores = || *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from));
        Self(count.unwrap_or_else(cores).max(1))
    }

    pub fn count(self) -> usize {
        self.0
    }

    /// These threads if work of this size gains from them, else one.
    pub fn for_flops(self, flops: f64) -> Self {
        if flops < PARALLEL_FLOPS { Self::ONE } else { self }
    }

    /// Calls `work` on every item, which should be about as many as the threads or more.
    pub fn for_each<T: Send>(self, items: &mut [T], work: impl Fn(usize, &mut T) + Sync) {
        let threads = if items.len() < 2 { Self::ONE } else { self };
        threads.run(|par| match par {
            Par::Seq => items.iter_mut().enumerate().for_each(|(k, item)| work(k, item)),
            _ => items.par_iter_mut().with_max_len(1).enumerate().for_each(|(k, item)| work(k, item)),
        })
    }

    fn par(self) -> Par {
        if self.0 == 1 { Par::Seq } else { Par::rayon(self.0) }
    }

    /// Runs `work` inside a pool, or on the calling thread if the system refuses to start one.
    pub(crate) fn run<R: Send>(self, work: impl FnOnce(Par) -> R + Send) -> R {
        if self.0 == 1 {
            return work(Par::Seq);
        }
        if rayon::current_thread_index().is_some() {
            return work(self.par());
        }
        match self.pool() {
            Some(pool) => pool.install(|| work(self.par())),
            None => work(Par::Seq),
        }
    }

    fn pool(self) -> Option<Rc<ThreadPool>> {
        let process = std::process::id();
        POOL.with_borrow_mut(|slot| {
            let kept =
                slot.as_ref().filter(|pool| pool.process == process).and_then(|pool| pool.threads.clone());
            kept.filter(|threads| threads.current_num_threads() == self.0).or_else(|| {
                let threads = ThreadPoolBuilder::new().num_threads(self.0).build().ok().map(Rc::new);
                *slot = Some(Pool { process, threads: threads.clone() });
                threads
            })
        })
    }
}
