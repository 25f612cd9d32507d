//! Disk arrays: which members a request goes to, and when it is done.

use std::str::FromStr;

use diskwatt_common::engine::Served;
use diskwatt_common::event::{End, Op, Request};
use diskwatt_common::units::{Sector, Span, Time};
use rustc_hash::FxHashMap;

const MAX_MEMBERS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Layout {
    /// One after the other, each holding its own part of the addresses.
    Independent,
    /// Left-symmetric, as Linux makes it.
    Raid5,
    Raid10,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Array {
    layout: Layout,
    pub members: usize,
    /// The sectors that go to one member before the next.
    stripe: u64,
}

/// `independent:8`, `raid5:12` or `raid10:4`, with the DRPM paper's stripe of 16 KiB.
impl FromStr for Array {
    type Err = String;

    fn from_str(text: &str) -> Result<Array, String> {
        let (name, count) = text.split_once(':').unwrap_or((text, ""));
        let members = count.parse().unwrap_or(0);
        let layout = match (name.to_ascii_lowercase().as_str(), members) {
            ("independent", 1..=MAX_MEMBERS) => Layout::Independent,
            ("raid5", 3..=MAX_MEMBERS) => Layout::Raid5,
            ("raid10", 2..=MAX_MEMBERS) if members % 2 == 0 => Layout::Raid10,
            _ => {
                return Err(format!(
                    "write independent:N, raid5:N (3 or more) or raid10:N (even), with N up to {MAX_MEMBERS}"
                ));
            }
        };
        Ok(Array { layout, members, stripe: 32 })
    }
}

/// A member's share of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Part {
    member: usize,
    op: Op,
    sector: u64,
    sectors: u64,
}

/// Adds a part, to one that it continues if there is one.
fn add(parts: &mut Vec<Part>, part: Part) {
    match parts.iter_mut().rfind(|other| (other.member, other.op) == (part.member, part.op)) {
        Some(last) if last.sector + last.sectors == part.sector => last.sectors += part.sectors,
        _ => parts.push(part),
    }
}

impl Array {
    pub fn with_stripe(self, sectors: u64) -> Array {
        Array { stripe: sectors.max(1), ..self }
    }

    pub fn capacity(&self, member: Sector) -> Sector {
        Sector(member.0 * self.data_members())
    }

    fn data_members(&self) -> u64 {
        match self.layout {
            Layout::Independent => self.members as u64,
            Layout::Raid5 => self.members as u64 - 1,
            Layout::Raid10 => self.members as u64 / 2,
        }
    }

    /// The parts that start at once, and the writes that have to wait for them.
    fn split(&self, request: &Request, member_size: Sector) -> [Vec<Part>; 2] {
        let (op, mut now, mut later) = (request.op, Vec::new(), Vec::new());
        let start = Sector(request.sector.0 % self.capacity(member_size).0);
        let (start, end) = (start.0, start.after(request.bytes).0);
        if !op.carries_data() || start == end {
            let members = if op == Op::Flush { self.members } else { 1 };
            now.extend((0..members).map(|member| Part { member, op, sector: 0, sectors: 0 }));
            return [now, later];
        }
        let unit = if self.layout == Layout::Independent { member_size.0 } else { self.stripe };
        let row_size = unit * self.data_members();
        for row in start / row_size..end.div_ceil(row_size) {
            let (from, to) = (start.max(row * row_size), end.min((row + 1) * row_size));
            let parity = self.members - 1 - (row % self.members as u64) as usize;
            let has_parity = self.layout == Layout::Raid5 && op == Op::Write;
            let mut place = |member, first: u64, last: u64| {
                let part = Part { member, op, sector: row * unit + first, sectors: last - first };
                // Short of a whole row, the old data and parity are needed for the new parity.
                if has_parity && to - from < row_size {
                    add(&mut now, Part { op: Op::Read, ..part });
                    add(&mut later, part);
                } else {
                    add(&mut now, part);
                }
            };
            let (mut lowest, mut highest) = (unit, 0);
            for chunk in from / unit..to.div_ceil(unit) {
                let (first, last) =
                    (from.saturating_sub(chunk * unit), (to - chunk * unit).min(unit));
                (lowest, highest) = (lowest.min(first), highest.max(last));
                let column = (chunk % self.data_members()) as usize;
                match self.layout {
                    Layout::Independent => place(column, first, last),
                    Layout::Raid5 => place((parity + 1 + column) % self.members, first, last),
                    Layout::Raid10 if op == Op::Read => {
                        place(2 * column + (row % 2) as usize, first, last)
                    }
                    Layout::Raid10 => (0..2).for_each(|copy| place(2 * column + copy, first, last)),
                }
            }
            if has_parity {
                place(parity, lowest, highest);
            }
        }
        [now, later]
    }
}

struct Open {
    request: Request,
    first_member: usize,
    running: usize,
    later: Vec<Part>,
    waited: Span,
}

/// Follows each request through its parts.
pub(crate) struct Controller {
    array: Array,
    member_size: Sector,
    /// By the number of its first part.
    open: FxHashMap<u64, Open>,
    owner_of_part: FxHashMap<u64, u64>,
    next_part: u64,
    /// Parts for the engine, in the order of their numbers.
    pub ready: Vec<(usize, Request)>,
}

impl Controller {
    pub fn new(array: Array, member_size: Sector) -> Controller {
        let (open, owner_of_part) = Default::default();
        Controller { array, member_size, open, owner_of_part, next_part: 0, ready: Vec::new() }
    }

    pub fn submit(&mut self, first_member: usize, request: &Request) {
        let ([now, later], id) = (self.array.split(request, self.member_size), self.next_part);
        self.open.insert(
            id,
            Open { request: *request, first_member, running: 0, later, waited: Span::ZERO },
        );
        self.start(id, &now, request.issued);
    }

    fn start(&mut self, id: u64, parts: &[Part], issued: Time) {
        let Some(open) = self.open.get_mut(&id) else { return };
        open.running = parts.len();
        for &Part { member, op, sector, sectors } in parts {
            let bytes = u32::try_from(sectors * u64::from(Sector::BYTES)).unwrap_or(u32::MAX);
            let part = Request {
                op,
                sector: Sector(sector),
                bytes,
                issued,
                end: End::Unknown,
                ..open.request
            };
            self.ready.push((open.first_member + member, part));
            self.owner_of_part.insert(self.next_part, id);
            self.next_part += 1;
        }
    }

    /// If this part was its request's last, that request's response time and its longest wait for
    /// a change of level.
    pub fn served(&mut self, part: &Served) -> Option<(Span, Span)> {
        let id = self.owner_of_part.remove(&part.number)?;
        let open = self.open.get_mut(&id)?;
        (open.running, open.waited) = (open.running - 1, open.waited.max(part.waited));
        if open.running > 0 {
            return None;
        }
        let later = std::mem::take(&mut open.later);
        if later.is_empty() {
            return self
                .open
                .remove(&id)
                .map(|done| (part.finished - done.request.issued, done.waited));
        }
        self.start(id, &later, part.finished);
        None
    }
}

#[cfg(test)]
mod tests {
    use diskwatt_common::event::Device;

    use super::*;

    /// Each part as `member` `operation` `sector`+`sectors`.
    fn split(array: &str, op: Op, sector: u64, sectors: u32) -> [String; 2] {
        let request =
            Request::new(Device(0), op, Sector(sector), sectors * 512, Time(0), End::Unknown);
        let show =
            |p: &Part| format!("{}{}{}+{}", p.member, &p.op.name()[..1], p.sector, p.sectors);
        let phases = array.parse::<Array>().unwrap().split(&request, Sector(1000));
        phases.map(|parts| parts.iter().map(show).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn a_small_raid5_write_reads_data_and_parity_first() {
        // Row 1 of three disks has its parity on disk 1, and its data on disks 2 and 0.
        assert_eq!(split("raid5:3", Op::Write, 68, 8), ["2r36+8 1r36+8", "2w36+8 1w36+8"]);
        assert_eq!(split("raid5:3", Op::Write, 64, 64), ["2w32+32 0w32+32 1w32+32", ""]);
        assert_eq!(split("raid5:3", Op::Read, 60, 8), ["1r28+4 2r32+4", ""]);
    }

    #[test]
    fn mirrors_write_twice_and_independent_disks_follow_each_other() {
        assert_eq!(split("raid10:4", Op::Write, 32, 8)[0], "2w0+8 3w0+8");
        assert_eq!(split("raid10:4", Op::Read, 96, 8)[0], "3r32+8");
        assert_eq!(split("independent:2", Op::Read, 996, 8)[0], "0r996+4 1r0+4");
    }
}
