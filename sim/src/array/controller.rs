//! Follows each request to an array through its parts, until the last of them is done.

use diskwatt_common::engine::Served;
use diskwatt_common::event::{End, Request};
use diskwatt_common::units::{Sector, Span, Time};
use rustc_hash::FxHashMap;

use super::{Array, Part};

struct OpenRequest {
    request: Request,
    first_member: usize,
    running: usize,
    later: Vec<Part>,
    waited: Span,
}

pub(crate) struct ArrayController {
    array: Array,
    member_size: Sector,
    /// By the number of its first part.
    open: FxHashMap<u64, OpenRequest>,
    owner_of_part: FxHashMap<u64, u64>,
    next_part: u64,
    /// Parts for the engine, in the order of their numbers.
    pub ready: Vec<(usize, Request)>,
}

impl ArrayController {
    pub fn new(array: Array, member_size: Sector) -> ArrayController {
        let (open, owner_of_part) = Default::default();
        ArrayController { array, member_size, open, owner_of_part, next_part: 0, ready: Vec::new() }
    }

    pub fn submit(&mut self, first_member: usize, request: &Request) {
        let ([now, later], id) = (self.array.split(request, self.member_size), self.next_part);
        let open =
            OpenRequest { request: *request, first_member, running: 0, later, waited: Span::ZERO };
        self.open.insert(id, open);
        self.start(id, &now, request.issued);
    }

    fn start(&mut self, id: u64, parts: &[Part], issued: Time) {
        let Some(open) = self.open.get_mut(&id) else { return };
        open.running = parts.len();
        for &Part { member, op, sector, sectors } in parts {
            let bytes = u32::try_from(sectors * u64::from(Sector::BYTES)).unwrap_or(u32::MAX);
            let sector = Sector(sector);
            let part = Request { op, sector, bytes, issued, end: End::Unknown, ..open.request };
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
            let done = self.open.remove(&id)?;
            return Some((part.finished - done.request.issued, done.waited));
        }
        self.start(id, &later, part.finished);
        None
    }
}
