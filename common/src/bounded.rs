//! Queues that keep only their latest items, so that memory does not grow with time.

use std::collections::VecDeque;

/// Adds `item`, and drops the oldest so that no more than `most` are left.
pub fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, most: usize) {
    // Room is made first, so that a full queue does not grow its buffer.
    while queue.len() >= most && queue.pop_front().is_some() {}
    queue.extend((most > 0).then_some(item));
}
