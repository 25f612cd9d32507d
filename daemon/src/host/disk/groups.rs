//! Which disks sleep and wake together: those that an array, a pool or the config joins.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use diskwatt_common::policy::PolicySpec;
use diskwatt_common::units::Time;

use super::LiveDisk;
use super::arbiter::Membership;
use super::group_policy::GroupPolicy;

/// The disks that have a policy, in sets that share no group. Each is in order of id.
fn connected(disks: &[&mut LiveDisk]) -> Vec<Vec<usize>> {
    let mut sets: Vec<(Vec<String>, Vec<usize>)> = Vec::new();
    for (index, live) in disks.iter().enumerate() {
        if live.settings.policies().next().is_none() || live.profile.mechanics().is_none() {
            continue;
        }
        let own = if live.settings.wake_together { live.groups() } else { Vec::new() };
        let mut joined = (own.clone(), vec![index]);
        for other in sets.extract_if(.., |set| set.0.iter().any(|name| own.contains(name))) {
            joined.0.extend(other.0);
            joined.1.extend(other.1);
        }
        joined.1.sort_by_key(|&index| &disks[index].disk.id);
        sets.push(joined);
    }
    sets.into_iter().map(|set| set.1).collect()
}

fn form(
    disks: &mut [&mut LiveDisk],
    members: &[usize],
    policy: &PolicySpec,
    now: Time,
) -> Option<()> {
    let ids: Vec<_> = members.iter().map(|&index| disks[index].disk.id.as_str()).collect();
    // Its floors have to hold for all.
    let profiles = members.iter().rev().map(|&index| &disks[index].profile);
    let strictest = profiles.max_by_key(|one| one.ladder().floor(one.ladder().bottom()).idle)?;
    let mut group = GroupPolicy::new(policy, &ids, strictest, now)?;
    let LiveDisk { arbiter, actual, .. } = &mut *disks[members[0]];
    let stored = arbiter
        .stored
        .remove(&group.key)
        .map(|(then, raw)| (then, serde_json::from_str(raw.get())));
    // A new group starts from what its first disk has learnt alone.
    let starts_from_own = !policy.is_joint() && actual.policy.as_ref() == Some(policy);
    match (stored, actual.engine.policy().filter(|_| starts_from_own)) {
        (Some((then, Ok(learnt))), _) => group.engine.policy()?.recall(&learnt, then),
        (_, Some(own)) => group.engine.policy()?.recall(&own.learnt(now), now),
        _ => {}
    }
    let rests = members.iter().map(|&index| disks[index].idle_since().unwrap_or(now));
    group.continue_rests(&Vec::from_iter(rests));
    let group = Rc::new(RefCell::new(group));
    for (member, &index) in members.iter().enumerate() {
        group.borrow_mut().note_budget(member, disks[index].actual.engine.budget(0), now);
        disks[index].arbiter.memberships.push(Membership { group: group.clone(), member });
    }
    Some(())
}

/// Forms every group anew, with what it had learnt.
pub fn regroup<'a>(disks: impl IntoIterator<Item = &'a mut LiveDisk>, now: Time) {
    let disks = &mut Vec::from_iter(disks)[..];
    for arbiter in disks.iter_mut().map(|live| &mut live.arbiter) {
        arbiter.stored = arbiter.learnt(now);
        arbiter.memberships.clear();
    }
    for set in connected(disks) {
        let mut by_policy: BTreeMap<String, (PolicySpec, Vec<usize>)> = BTreeMap::new();
        for index in set {
            for policy in disks[index].settings.policies() {
                let entry = by_policy.entry(policy.to_string());
                entry.or_insert_with(|| (policy.clone(), Vec::new())).1.push(index);
            }
        }
        for (policy, mut members) in by_policy.into_values() {
            members.dedup();
            // A disk by itself has its own engine for its usual policy.
            if members.len() > 1 || disks[members[0]].settings.policy.as_ref() != Some(&policy) {
                form(disks, &members, &policy, now);
            }
        }
    }
}

/// Starts the disks of these groups that may be down, each after its stagger.
pub fn wake_together<'a>(
    disks: impl IntoIterator<Item = &'a mut LiveDisk>,
    groups: &[String],
    mut at: Time,
) {
    for live in disks.into_iter().filter(|live| !groups.is_empty() && live.settings.wake_together) {
        if live.controller.may_be_down() && live.groups().iter().any(|one| groups.contains(one)) {
            at = at + live.settings.wake_stagger;
            live.spin_up_at(at);
        }
    }
}
