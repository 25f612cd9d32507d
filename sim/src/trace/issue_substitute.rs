//! For a trace without issues: which of its events stand in for them.

use diskwatt_common::event::{Action, Event};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct IssueSubstitute {
    action: Action,
    /// Whether completions follow.
    timed: bool,
}

impl IssueSubstitute {
    /// `None` if the first events of the trace include an issue.
    pub fn choose<'a>(first: impl Iterator<Item = &'a Event> + Clone) -> Option<IssueSubstitute> {
        let has = |wanted: fn(Action) -> bool| first.clone().any(|event| wanted(event.action));
        if has(|action| matches!(action, Action::Issue | Action::Whole(_))) {
            return None;
        }
        let timed = has(|action| matches!(action, Action::Complete { .. }));
        let is_seen = |wanted: &Action| first.clone().any(|event| event.action == *wanted);
        let completion =
            IssueSubstitute { action: Action::Complete { failed: false }, timed: false };
        let queueing = [Action::Insert, Action::Queue].into_iter().find(is_seen);
        queueing.map(|action| IssueSubstitute { action, timed }).or(timed.then_some(completion))
    }

    pub fn apply(self, event: &mut Event) {
        if event.action == self.action && (event.bytes > 0 || !event.op.is_addressed()) {
            event.action = if self.timed { Action::Issue } else { Action::Whole(None) };
        }
    }

    pub fn note(self) -> String {
        let is_completion = matches!(self.action, Action::Complete { .. });
        let kind = if is_completion { "completion" } else { "queue event" };
        format!("the trace starts with no issues; each {kind} is taken as one")
    }
}
