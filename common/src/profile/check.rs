//! Refuses a profile that is impossible or contradicts itself, and names the key at fault.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::ProfileError;
use super::ladder::{MAX_LEVELS, is_reserved};
use super::spec::{Kind, Spec};
use crate::units::Sector;

type Checked = Result<(), ProfileError>;
type Range = RangeInclusive<f64>;

const WATTS: Range = 0.0..=1e3;
const JOULES: Range = 0.0..=1e7;
const RPM: Range = 100.0..=1e5;
const TRANSITION_SECONDS: Range = 0.0..=3600.0;
const TIMER_SECONDS: Range = 0.0..=1e7;
const MILLISECONDS: Range = 0.0..=1e4;
const MB_PER_S: Range = 0.001..=1e6;
const CYLINDERS: Range = 1.0..=1e9;
/// Zones may hold this many times the capacity: the rest is spare sectors.
const ZONE_FILL: Range = 0.98..=1.1;

pub(super) fn invalid(key: &str, reason: impl Into<String>) -> ProfileError {
    ProfileError::Invalid { key: key.to_owned(), reason: reason.into() }
}

fn ensure(holds: bool, key: &str, reason: &str) -> Checked {
    if holds { Ok(()) } else { Err(invalid(key, reason)) }
}

fn within(key: &str, value: impl Into<Option<f64>>, range: Range) -> Checked {
    match value.into() {
        Some(value) if !range.contains(&value) => {
            Err(invalid(key, format!("is {value}, outside {} to {}", range.start(), range.end())))
        }
        _ => Ok(()),
    }
}

type Figure<'a> = (&'a str, Option<f64>);

/// Refuses a figure that lies on the `wrong` side of another.
fn ordered((key, value): Figure, wrong: Ordering, (other_key, other): Figure) -> Checked {
    let Some((value, other)) = value.zip(other) else { return Ok(()) };
    let side = if wrong == Ordering::Less { "below" } else { "above" };
    if value.partial_cmp(&other) == Some(wrong) {
        return Err(invalid(key, format!("is {value}, {side} `{other_key}` ({other})")));
    }
    Ok(())
}

fn at_least(figure: Figure, least: Figure) -> Checked {
    ordered(figure, Ordering::Less, least)
}

fn at_most(figure: Figure, most: Figure) -> Checked {
    ordered(figure, Ordering::Greater, most)
}

/// Names and keys become metric labels and table cells.
fn plain_name(key: &str, name: &str) -> Checked {
    let plain = !name.is_empty() && name.len() <= 100 && !name.contains(char::is_control);
    ensure(plain, key, "must be 1 to 100 printable characters")
}

/// The keys and values of some figures of a spec.
macro_rules! figures {
    ($spec:expr; $($key:ident),+) => {
        [$((stringify!($key), $spec.$key.map(f64::from))),+]
    };
}

pub(super) fn check(spec: &Spec) -> Checked {
    plain_name("name", &spec.name)?;
    check_keys_suit_kind(spec)?;
    check_ranges(spec)?;
    check_power(spec)?;
    check_levels(spec)?;
    check_idle_periods(spec)?;
    check_seeks(spec)?;
    check_layout(spec)
}

fn check_keys_suit_kind(spec: &Spec) -> Checked {
    let spindle = figures!(spec; rpm, standby_watts, spin_up_seconds, spin_up_watts);
    let mut required = figures!(spec; capacity_gb, idle_watts, active_watts).to_vec();
    let (foreign, reason) = if spec.kind.unwrap_or_default() == Kind::Hdd {
        required.extend(spindle);
        let flash = figures!(spec; read_joules_per_request, write_joules_per_request,
            read_joules_per_gb, write_joules_per_gb);
        (flash.to_vec(), "applies only with `kind = \"ssd\"`")
    } else {
        let mut moving = figures!(spec; spin_down_seconds, spin_down_watts, standby_after_seconds,
            seek_watts, rotation_watts, track_to_track_ms, average_seek_ms, full_stroke_ms,
            cylinders, heads)
        .to_vec();
        moving.extend(spindle);
        if spec.kind == Some(Kind::Mems) {
            moving.retain(|figure| !["seek_watts", "standby_watts"].contains(&figure.0));
            required
                .extend([("standby_watts", spec.standby_watts), ("sled", spec.sled.map(|_| 0.0))]);
        }
        moving.push(("levels", spec.levels.as_ref().and(Some(0.0))));
        moving.push(("speed_steps", spec.speed_steps.as_ref().and(Some(0.0))));
        moving.push(("zones", spec.zones.as_ref().and(Some(0.0))));
        moving.push(("seek_curve", spec.seek_curve.as_ref().and(Some(0.0))));
        (moving, "applies only to a hard disk")
    };
    if let Some(sled) = spec.sled {
        ensure(spec.kind == Some(Kind::Mems), "sled", "applies only with `kind = \"mems\"`")?;
        within("sled.spring_radians_per_s", sled.spring_radians_per_s, 1.0..=1e6)?;
        within("sled.reach_um", sled.reach_um, 51.0..=1e6)?;
    }
    required.iter().try_for_each(|(key, value)| ensure(value.is_some(), key, "is missing"))?;
    foreign.iter().try_for_each(|(key, value)| ensure(value.is_none(), key, reason))
}

fn check_ranges(spec: &Spec) -> Checked {
    let watts = figures!(spec; active_watts, seek_watts, rotation_watts, read_watts, write_watts,
        standby_watts, spin_up_watts, spin_down_watts);
    let joules = figures!(spec; read_joules_per_request, write_joules_per_request,
        read_joules_per_gb, write_joules_per_gb);
    let times = figures!(spec; track_to_track_ms, average_seek_ms, full_stroke_ms,
        read_overhead_ms, write_overhead_ms, cache_hit_ms);
    let ranges: [(&[Figure], Range); 12] = [
        (&figures!(spec; rpm), RPM),
        (&figures!(spec; capacity_gb), 0.001..=1e7),
        (&figures!(spec; idle_watts), 1e-6..=*WATTS.end()),
        (&watts, WATTS),
        (&joules, JOULES),
        (&figures!(spec; spin_up_seconds, spin_down_seconds), TRANSITION_SECONDS),
        (&figures!(spec; standby_after_seconds), TIMER_SECONDS),
        (&times, MILLISECONDS),
        (&figures!(spec; transfer_mb_per_s, bus_mb_per_s), MB_PER_S),
        (&figures!(spec; cylinders), 3.0..=*CYLINDERS.end()),
        (&figures!(spec; heads, cache_segments, queue_depth), 1.0..=256.0),
        (&figures!(spec; read_ahead_kib, read_behind_kib), 0.0..=1_048_576.0),
    ];
    ranges.into_iter().try_for_each(|(figures, range)| {
        figures.iter().try_for_each(|&(key, value)| within(key, value, range.clone()))
    })
}

fn check_power(spec: &Spec) -> Checked {
    let [idle, standby] = figures!(spec; idle_watts, standby_watts);
    at_most(standby, idle)?;
    let working = figures!(spec; active_watts, seek_watts, rotation_watts, read_watts, write_watts);
    working.into_iter().try_for_each(|working| at_least(working, idle))?;
    let shifting = figures!(spec; spin_up_watts, spin_down_watts);
    shifting.into_iter().try_for_each(|shifting| at_least(shifting, standby))
}

fn check_levels(spec: &Spec) -> Checked {
    let step_rpm = spec.speed_steps.as_ref().map(|steps| steps.step_rpm);
    let has_both = spec.levels.is_some() && step_rpm.is_some();
    ensure(!has_both, "speed_steps", "and `levels` exclude each other")?;
    within("speed_steps.step_rpm", step_rpm, 1.0..=*RPM.end())?;
    let levels = &spec.lower_levels();
    ensure(levels.len() <= MAX_LEVELS, "levels", "lists too many")?;
    let mut names = HashSet::new();
    let (mut watts_above, mut rpm_above, mut timer_above) = (spec.idle_watts, spec.rpm, None);
    for level in levels {
        plain_name("levels.name", &level.name)?;
        let key = |field: &str| format!("levels.{}.{field}", level.name);
        ensure(!is_reserved(&level.name) && names.insert(&level.name), &key("name"), "is taken")?;
        let others = figures!(level; active_watts, enter_watts, recovery_watts);
        for (field, value) in [("watts", Some(level.watts))].into_iter().chain(others) {
            within(&key(field), value, WATTS)?;
            at_least((&key(field), value), (&key("watts"), Some(level.watts)))?;
        }
        within(&key("rpm"), level.rpm, RPM)?;
        within(&key("enter_seconds"), level.enter_seconds, TRANSITION_SECONDS)?;
        within(&key("recovery_seconds"), level.recovery_seconds, TRANSITION_SECONDS)?;
        within(&key("after_seconds"), level.after_seconds, TIMER_SECONDS)?;
        at_most((&key("watts"), Some(level.watts)), ("the level above", watts_above))?;
        at_least((&key("watts"), Some(level.watts)), ("standby_watts", spec.standby_watts))?;
        at_most((&key("rpm"), level.rpm), ("the level above", rpm_above))?;
        at_least((&key("after_seconds"), level.after_seconds), ("the level above", timer_above))?;
        watts_above = Some(level.watts);
        rpm_above = level.rpm.or(rpm_above);
        timer_above = level.after_seconds.or(timer_above);
    }
    let [standby_timer] = figures!(spec; standby_after_seconds);
    at_least(standby_timer, ("the level above", timer_above))
}

fn check_idle_periods(spec: &Spec) -> Checked {
    let (mut seconds, mut joules) = (0.0, 0.0);
    for point in spec.idle_periods.iter().flatten() {
        within("idle_periods.seconds", point.seconds, TIMER_SECONDS)?;
        within("idle_periods.joules", point.joules, JOULES)?;
        within("idle_periods.wake_seconds", point.wake_seconds, TRANSITION_SECONDS)?;
        within("idle_periods.wake_joules", point.wake_joules, JOULES)?;
        ensure(point.seconds > seconds + 1e-6, "idle_periods.seconds", "must rise from above 0")?;
        ensure(point.joules >= joules, "idle_periods.joules", "must not fall")?;
        (seconds, joules) = (point.seconds, point.joules);
    }
    Ok(())
}

fn check_curve(key: &str, points: Option<&[(f64, f64)]>, xs: Range, ys: Range) -> Checked {
    let Some(points) = points else { return Ok(()) };
    ensure(points.len() >= 2, key, "needs at least two points")?;
    for &(x, y) in points {
        within(key, x, xs.clone())?;
        within(key, y, ys.clone())?;
    }
    let is_rising = points.is_sorted_by(|a, b| a.0 < b.0);
    ensure(is_rising, key, "must be in rising order of its first column")
}

fn check_seeks(spec: &Spec) -> Checked {
    let [shortest, average, longest] =
        figures!(spec; track_to_track_ms, average_seek_ms, full_stroke_ms);
    at_most(shortest, average)?;
    at_most(average, longest)?;
    at_most(shortest, longest)?;
    for (ops, _, ms, factor) in spec.corrections.iter().flatten() {
        let is_known = ["RR", "RW", "WR", "WW"].contains(&ops.as_str());
        ensure(is_known, "corrections", "must each start with RR, RW, WR or WW")?;
        within("corrections", *ms, -1e6..=1e6)?;
        within("corrections", *factor, 0.0..=100.0)?;
    }
    let cylinders = 1.0..=spec.cylinders.map_or(*CYLINDERS.end(), f64::from);
    check_curve("seek_curve", spec.seek_curve.as_deref(), cylinders.clone(), MILLISECONDS)?;
    check_curve("seek_joules", spec.seek_joules.as_deref(), cylinders, 0.0..=100.0)
}

fn check_layout(spec: &Spec) -> Checked {
    let capacity_gb = spec.capacity_gb.unwrap_or_default();
    check_curve("bandwidth", spec.bandwidth.as_deref(), 0.0..=capacity_gb, MB_PER_S)?;
    let Some(zones) = &spec.zones else { return Ok(()) };
    let heads = spec.heads.ok_or_else(|| invalid("heads", "is needed with `zones`"))?;
    let (mut next_cylinder, mut zoned_gb) = (0, 0.0);
    for &(first, last, sectors_per_track) in zones {
        let in_order = u64::from(first) >= next_cylinder && last >= first && sectors_per_track > 0;
        ensure(in_order, "zones", "must be in order, apart and not empty")?;
        ensure(spec.cylinders.is_none_or(|all| last < all), "zones", "reach past `cylinders`")?;
        next_cylinder = u64::from(last) + 1;
        let tracks = (f64::from(last - first) + 1.0) * f64::from(heads);
        zoned_gb += tracks * f64::from(sectors_per_track) * f64::from(Sector::BYTES) / 1e9;
    }
    let reason = format!("hold {zoned_gb:.3} GB, but `capacity_gb` is {capacity_gb}");
    ensure(ZONE_FILL.contains(&(zoned_gb / capacity_gb)), "zones", &reason)
}
