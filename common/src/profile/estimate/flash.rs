//! A profile for any SSD. What a client SSD draws at rest depends on its host more than on its
//! model.

use super::table::rows;
use super::{Choice, DriveFacts, Origin, sourced};
use crate::profile::{Catalogue, Class, Profile, ProfileError, Spec, Trust};

/// A published idle figure below this holds only while the link or APST saves power.
const ASLEEP_BELOW: f64 = 0.1;
/// Parts of the model strings of drives for servers, which have no such states.
const SERVER_PARTS: [&str; 24] = [
    "SSDSC2BA", "SSDSC2BB", "SSDSC2BX", "SSDSC2KB", "SSDSC2KG", "SSDSCKKB", "MZ7K", "MZ7LH",
    "MZ7LM", "MZ7L3", " DCT", "MICRON_5", "SEDC", "SSDPE2", "SSDPED", "SSDPF", "MZQ", "MZ1L",
    "MZPL", "MZWL", "WUS", "KCD", "ENT NVME", "MICRON_7",
];

/// Idle Watts, with the least and the most that is likely, and where they are from.
struct Idle(f64, f64, f64, &'static str);

const LINK_ASLEEP: Idle = Idle(0.05, 0.03, 0.28, "Intel 540s, with link power management");
const LINK_AWAKE: Idle = Idle(0.28, 0.15, 0.65, "Samsung 850 PRO, measured with its link awake");
const SERVER_SATA: Idle = Idle(1.1, 0.65, 1.5, "Intel's SATA SSDs for servers");
/// The top is assumed, for a host that keeps the PCIe link awake.
const APST_ON: Idle =
    Idle(0.05, 0.03, 1.0, "The median resting state of NVMe drives in bsdhw/SMART");
const APST_OFF: Idle = Idle(2.53, 0.8, 4.0, "As generic-nvme, which never left its first state");
const SERVER_NVME: Idle = Idle(5.0, 4.0, 6.3, "The NVMe drives for servers in the catalogue");

/// The profile of a row of flash.tsv.
pub(super) fn published(
    catalogue: &Catalogue,
    is_wanted: impl Fn(&str, &regex_lite::Regex) -> bool,
) -> Result<Option<Profile>, ProfileError> {
    for row in rows(include_str!("../../../drives/flash.tsv")) {
        if is_wanted(row.text(0), &row.pattern(row.text(1))?) {
            let class = if row.text(2) == "nvme" { Class::Nvme } else { Class::Ssd };
            let active_watts = row.optional(4);
            let own = &["idle_watts", "active_watts"][..=usize::from(active_watts.is_some())];
            let spec = Spec {
                name: row.text(0).to_owned(),
                trust: Some(Trust::Datasheet),
                idle_watts: Some(row.number(3)?),
                active_watts,
                write_watts: active_watts,
                sources: Some(vec![sourced(own, row.source(5)?)]),
                based_on: Some(class.generic_profile().to_owned()),
                ..Spec::default()
            };
            return catalogue.profile(spec).map(Some);
        }
    }
    Ok(None)
}

pub(super) fn choose(catalogue: &Catalogue, facts: &DriveFacts) -> Result<Choice, ProfileError> {
    let (model, is_nvme) = (facts.model.to_uppercase(), facts.class == Class::Nvme);
    let choice = match (catalogue.matching(&facts.model), facts.class.generic_profile()) {
        (Some((entry, pattern)), _) => Choice::matched(entry, pattern),
        (None, class) => match published(catalogue, |_, pattern| pattern.is_match(&model))? {
            Some(profile) => Choice { profile, reason: "Watts are published for it".to_owned() },
            None => catalogue.class_default(class)?,
        },
    };
    let known = (choice.profile.trust() != Trust::Assumed).then(|| choice.profile.idle_watts().0);
    if choice.profile.is_users || known.is_some_and(|idle| idle >= ASLEEP_BELOW) {
        return Ok(choice);
    }
    let is_server = known.is_none() && SERVER_PARTS.iter().any(|part| model.contains(part));
    // Linux turns APST on by itself, and on most hosts leaves the SATA link awake.
    let has_no_resting_state = facts.peak_watts.is_some() && facts.resting_watts.is_none();
    let saves_power =
        facts.saves_power.or(is_nvme.then_some(true)).map(|on| on && !has_no_resting_state);
    let (idle, because) = match (is_nvme, saves_power) {
        (false, _) if facts.is_sas => return Ok(choice),
        (false, _) if is_server => (SERVER_SATA, "it is an SSD for servers"),
        (true, _) if is_server => (SERVER_NVME, "it is an SSD for servers"),
        (false, Some(true)) => (LINK_ASLEEP, "its link saves power"),
        (false, _) => (LINK_AWAKE, "its link stays awake"),
        (true, Some(true)) => (APST_ON, "APST is on"),
        (true, Some(false)) if known.is_some() => (APST_OFF, "APST does not let it rest"),
        (true, _) => return Ok(choice),
    };
    let Idle(typical, low, high, source) = idle;
    let is_asleep = saves_power == Some(true) && !is_server;
    let (watts, origin, source) = match (known, facts.resting_watts) {
        (_, Some(own)) if is_asleep => (own, Origin::Drive, Some("Its own table of power states")),
        (Some(own), _) if is_asleep => (own, Origin::Datasheet, None),
        _ => (typical, Origin::Class, Some(source)),
    };
    let mut spec = choice.profile.spec().clone();
    if let Some(source) = source {
        spec.sources.get_or_insert_default().insert(0, sourced(&["idle_watts"], source));
        (spec.idle_watts, spec.trust) = (Some(watts), Some(Trust::Assumed));
    }
    if spec.name == facts.class.generic_profile() {
        spec.name = spec.name.replace("generic", "estimated");
    }
    // Its first power state is the most that it may draw.
    let most = facts.peak_watts.unwrap_or(f64::INFINITY);
    for working in [&mut spec.active_watts, &mut spec.read_watts, &mut spec.write_watts] {
        *working = working.map(|working| working.min(most).max(watts * 1.5));
    }
    let range = (low.min(watts) / watts, high.max(watts) / watts);
    let profile = Profile::new(spec)?.with_origin(origin, range);
    let is_overruled = known.is_some() && origin == Origin::Class;
    let joint = if is_overruled { "for a host that lets it rest, but" } else { "and" };
    Ok(Choice { profile, reason: format!("{}, {joint} {because}", choice.reason) })
}
