//! Queues that keep only their latest items, so that memory does not grow with time.

use std::collections::VecDeque;

/// Adds `item`, and drops the oldest so that no more than `most` are left.
pub fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, most: usize) {
    queue.drain(..(queue.len() + 1).saturating_sub(most));
    queue.push_back(item);
}
