//! For a trace without issues: which of its events stand in for them.

use diskwatt_common::event::{Action, Event};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct StandIn {
    action: Action,
    /// Whether completions follow.
    timed: bool,
}

impl StandIn {
    /// `None` if the first events of the trace include an issue.
    pub fn choose<'a>(first: impl Iterator<Item = &'a Event> + Clone) -> Option<StandIn> {
        let has = |wanted: fn(Action) -> bool| first.clone().any(|event| wanted(event.action));
        if has(|action| matches!(action, Action::Issue | Action::Whole(_))) {
            return None;
        }
        let timed = has(|action| matches!(action, Action::Complete { .. }));
        if has(|action| action == Action::Insert) {
            Some(StandIn { action: Action::Insert, timed })
        } else if has(|action| action == Action::Queue) {
            Some(StandIn { action: Action::Queue, timed })
        } else {
            timed.then_some(StandIn { action: Action::Complete { failed: false }, timed: false })
        }
    }

    pub fn apply(self, event: &mut Event) {
        if event.action == self.action && (event.bytes > 0 || !event.op.is_addressed()) {
            event.action = if self.timed { Action::Issue } else { Action::Whole(None) };
        }
    }

    pub fn note(self) -> String {
        let kind = if matches!(self.action, Action::Complete { .. }) {
            "completion"
        } else {
            "queue event"
        };
        format!("the trace starts with no issues; each {kind} is taken as one")
    }
}
