//! Sharing chunks of work among threads, while the calling thread stays able to see signals.

use std::panic::resume_unwind;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

const WATCH_INTERVAL: Duration = Duration::from_millis(20);
const STACK_BYTES: usize = 16 << 20;

/// Calls `work` once on each of `threads` threads, this one included, with an iterator that takes chunks from
/// a common queue. When this thread has run out of chunks it calls `watch` now and then, until the others have.
pub fn share<T: Send, R: Send>(
    threads: usize,
    chunks: impl Iterator<Item = T> + Send,
    work: impl Fn(&mut dyn Iterator<Item = T>) -> R + Sync,
    watch: impl Fn(),
) -> Vec<R> {
    let queue = Mutex::new(chunks);
    let drain =
        || work(&mut std::iter::from_fn(|| queue.lock().unwrap_or_else(PoisonError::into_inner).next()));
    thread::scope(|scope| {
        // Nothing is ever sent: the channel closes when the last helper ends, even by a panic.
        let (working, all_ended) = channel::<()>();
        let start = |working| {
            thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || {
                let _working = working;
                drain()
            })
        };
        let helpers: Vec<_> = (1..threads).map_while(|_| start(working.clone()).ok()).collect();
        drop(working);
        let own = drain();
        while all_ended.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            watch();
        }
        let others =
            helpers.into_iter().map(|helper| helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
        others.chain([own]).collect()
    })
}
