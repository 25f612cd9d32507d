//! What each column of a table holds and in which unit, as `--columns` or a header says it.

use std::fmt;
use std::str::FromStr;

use super::presets::PRESETS;
use crate::decode::is_among;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Time,
    /// The time of completion.
    End,
    /// The day, beside a time of day.
    Date,
    Latency,
    Op,
    /// blkparse's letter, in a table with a row for each event.
    Action,
    Offset,
    Size,
    Host,
    Disk,
    Major,
    Minor,
    /// Free text, which in a spaced table may be any number of words.
    Task,
    Unused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    /// Ten to this power of nanoseconds.
    Time(u32),
    Bytes(u64),
    /// Operations are numbers, whose lowest bit is this for a read.
    ReadBit(u8),
    /// Operations are SCSI codes, in hexadecimal.
    Scsi,
}

pub(super) const SECONDS: Unit = Unit::Time(9);
pub(super) const TICKS: Unit = Unit::Time(2);
pub(super) const BYTES: Unit = Unit::Bytes(1);
pub(super) const SECTORS: Unit = Unit::Bytes(512);

/// Each role's name in `--columns`, and then its other headings, the likeliest first.
const ROLES: [(Role, &str); 14] = [
    (Role::Time, "time timestamp ts arrival arrivaltime issue issuetime start starttime datetime"),
    (Role::End, "end endtime completion completiontime"),
    (Role::Date, "date day"),
    (Role::Latency, "latency lat response responsetime duration service servicetime"),
    (Role::Op, "op operation opcode iotype optype type rwbs rw readwrite direction t"),
    (Role::Action, "action act"),
    (Role::Offset, "offset address addr"),
    (Role::Size, "size length len iosize requestsize"),
    (Role::Host, "host hostname server node machine"),
    (Role::Disk, "disk device dev diskid deviceid disknumber lun asu volume volumeid majmin"),
    (Role::Major, "major maj"),
    (Role::Minor, "minor"),
    (Role::Task, "task comm process command"),
    (Role::Unused, "-"),
];

/// Each unit's name in `--columns`, and then its other spellings.
const UNITS: [(Unit, &str); 12] = [
    (SECONDS, "s sec secs seconds"),
    (Unit::Time(6), "ms msec millis milliseconds"),
    (Unit::Time(3), "us µs μs usec micros microseconds"),
    (TICKS, "100ns ticks"),
    (Unit::Time(0), "ns nsec nanos nanoseconds"),
    (BYTES, "bytes b byte"),
    (SECTORS, "sectors sector"),
    (Unit::Bytes(1024), "kib kb k"),
    (Unit::Bytes(4096), "4k pages"),
    (Unit::ReadBit(0), "0=read"),
    (Unit::ReadBit(1), "1=read"),
    (Unit::Scsi, "scsi"),
];

/// Names that say the unit too.
const SHORTHANDS: [(Role, Unit, &str); 5] = [
    (Role::Offset, SECTORS, "sector lba lbn block blkno startsector startlba"),
    (Role::Offset, BYTES, "byteoffset"),
    (Role::Size, SECTORS, "sectors nrsector nrsectors numsectors"),
    (Role::Size, BYTES, "bytes"),
    (Role::Time, SECONDS, "seconds"),
];

fn first(spellings: &'static str) -> &'static str {
    spellings.split(' ').next().unwrap_or_default()
}

/// A heading without its case, spaces and punctuation.
pub(super) fn plain(heading: &[u8]) -> String {
    let text = String::from_utf8_lossy(heading).to_lowercase();
    text.chars().filter(|letter| letter.is_alphanumeric()).collect()
}

impl Role {
    pub const COUNT: usize = ROLES.len();

    fn units(self) -> impl Iterator<Item = (Unit, &'static str)> {
        UNITS.into_iter().filter(move |(unit, _)| match unit {
            Unit::Time(_) => matches!(self, Role::Time | Role::End | Role::Latency),
            Unit::Bytes(_) => matches!(self, Role::Offset | Role::Size),
            Unit::ReadBit(_) | Unit::Scsi => self == Role::Op,
        })
    }

    fn unit(self, spelling: &str) -> Option<Unit> {
        self.units().find(|unit| is_among(unit.1, spelling)).map(|unit| unit.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Column {
    pub role: Role,
    pub unit: Option<Unit>,
}

impl Column {
    pub const UNUSED: Column = Column { role: Role::Unused, unit: None };

    /// For a [`plain`] heading, with its rank among those of its role.
    pub fn headed(heading: &str) -> Option<(Column, usize)> {
        if let Some(&(role, unit, _)) = SHORTHANDS.iter().find(|one| is_among(one.2, heading)) {
            return Some((Column { role, unit: Some(unit) }, 0));
        }
        let known = ROLES.iter().find_map(|&(role, names)| {
            names.split(' ').enumerate().find_map(|(rank, name)| {
                let unit = match heading.strip_prefix(name)? {
                    "" => None,
                    // `T` is an operation, and `ts` is no `t` in seconds.
                    unit => Some(role.unit(unit.strip_prefix("in").unwrap_or(unit))?),
                };
                Some((Column { role, unit }, rank))
            })
        });
        // Left out, such a column would merge disks.
        let nouns = ["disk", "dev", "device", "drive", "vol", "volume", "lun"];
        let mut endings = nouns.iter().filter_map(|noun| heading.strip_prefix(noun));
        let is_disk = endings.any(|ending| is_among(" name id no num number path", ending));
        known.or(is_disk.then_some((Column { role: Role::Disk, unit: None }, usize::MAX)))
    }
}

impl FromStr for Column {
    type Err = String;

    fn from_str(text: &str) -> Result<Column, String> {
        let text = text.trim().to_lowercase();
        let (name, unit) = text.split_once(':').map_or((&*text, None), |(a, b)| (a, Some(b)));
        let column = match name {
            "" | "-" | "_" => Column::UNUSED,
            _ => Column::headed(name).map(|found| found.0).ok_or_else(|| {
                let roles = ROLES.map(|one| first(one.1)).join(", ");
                let presets = PRESETS.map(|one| one.name).join(", ");
                format!("`{name}` is neither a column ({roles}) nor a preset ({presets})")
            })?,
        };
        let Some(unit) = unit else { return Ok(column) };
        let known: Vec<_> = column.role.units().map(|unit| first(unit.1)).collect();
        let unit = column.role.unit(unit).ok_or_else(|| match known[..] {
            [] => format!("`{name}` takes no unit"),
            _ => format!("`{name}` takes {}, and not `{unit}`", known.join(", ")),
        })?;
        Ok(Column { unit: Some(unit), ..column })
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(first(ROLES[self.role as usize].1))?;
        let unit = UNITS.iter().find(|unit| Some(unit.0) == self.unit);
        unit.map_or(Ok(()), |unit| write!(f, ":{}", first(unit.1)))
    }
}

/// The columns of a table from left to right, as in `time:us,op,sector,bytes`, or a preset's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Columns {
    pub(super) list: Vec<Column>,
    /// Whether a row may go on past them, which a final `...` says.
    pub(super) allows_more: bool,
}

impl Columns {
    /// `None` unless the [`plain`] headings name a time and something else of a request.
    pub(super) fn headed(headings: &[String]) -> Option<Columns> {
        let ranked: Vec<_> = headings.iter().map(|heading| Column::headed(heading)).collect();
        let column = |place: usize| {
            let (own, _) = ranked[place]?;
            let rivals = ranked.iter().enumerate().filter_map(|(place, other)| {
                other.filter(|other| other.0.role == own.role).map(|other| (other.1, place))
            });
            (rivals.min()?.1 == place).then_some(own)
        };
        let list = (0..headings.len()).map(|place| column(place).unwrap_or(Column::UNUSED));
        let mut columns = Columns { list: list.collect(), allows_more: false };
        if !columns.has(Role::Op) {
            columns.recast(Role::Action, Role::Op);
        }
        if columns.clock().is_none() {
            columns.recast(Role::Date, Role::Time);
        }
        // The three biosnoops print a request when it completes.
        if columns.has(Role::Task) && headings.iter().any(|heading| heading.starts_with("lat")) {
            columns.recast(Role::Time, Role::End);
        }
        let is_of_requests = columns.has(Role::Op) || columns.has(Role::Latency);
        (columns.clock().is_some() && is_of_requests).then_some(columns)
    }

    fn recast(&mut self, from: Role, to: Role) {
        if let Some(place) = self.place(from).filter(|_| !self.has(to)) {
            self.list[place].role = to;
        }
    }

    pub(super) fn place(&self, role: Role) -> Option<usize> {
        self.list.iter().position(|column| column.role == role)
    }

    pub(super) fn has(&self, role: Role) -> bool {
        self.place(role).is_some()
    }

    pub(super) fn unit(&self, role: Role) -> Option<Unit> {
        self.list[self.place(role)?].unit
    }

    /// The column that places a row in time.
    pub(super) fn clock(&self) -> Option<Role> {
        [Role::Time, Role::End].into_iter().find(|&role| self.has(role))
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Columns, String> {
        let preset = PRESETS.iter().find(|preset| preset.name.eq_ignore_ascii_case(text));
        let text = preset.map_or(text, |preset| preset.columns);
        let (text, allows_more) = text.strip_suffix(",...").map_or((text, false), |t| (t, true));
        let list: Vec<Column> = text.split(',').map(str::parse).collect::<Result<_, _>>()?;
        let columns = Columns { list, allows_more };
        let is_repeat = |(place, column): &(usize, &Column)| {
            column.role != Role::Unused && columns.place(column.role) != Some(*place)
        };
        if let Some((_, repeat)) = columns.list.iter().enumerate().find(is_repeat) {
            return Err(format!("`{repeat}` comes twice; write `-` for a column to leave out"));
        }
        if columns.clock().is_none() {
            return Err("one column has to be `time` or `end`".to_owned());
        }
        Ok(columns)
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.list.iter().map(Column::to_string).collect();
        write!(f, "{}{}", names.join(","), if self.allows_more { ",..." } else { "" })
    }
}
