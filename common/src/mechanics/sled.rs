//! The media sled of a MEMS storage device (IBM's prototype): where an address lies under the
//! probe array, and bang-bang moves against the springs.
//!
//! Under a constant force, a sprung mass moves on a circle in the plane of position and speed over
//! the spring's frequency. A move is therefore two arcs, and its time is their angles.

use super::{Access, Stages};
use crate::event::Request;
use crate::profile::{Shutdown, SledSpec, Transition};
use crate::units::{Span, Time, Watts};

/// Each of 4,096 probes sweeps 100 by 100 µm, at 40 kbit/s and a pitch of 40 nm.
const FIELD_UM: f64 = 100.0;
const COLUMNS: u64 = 2500;
const UM_PER_SECOND: f64 = 1600.0;
/// Khatib and Hartel give no layout. A sector is spread over 512 probes, so a row has eight; 200
/// rows a column then give their 2 GB.
const SECTORS_PER_ROW: u64 = 8;
const ROWS_PER_COLUMN: u64 = 200;
const ROW_UM: f64 = FIELD_UM / ROWS_PER_COLUMN as f64;

/// A move along one axis from rest to rest, as angles.
#[derive(Clone, Copy, Debug, Default)]
struct Move {
    from: f64,
    to: f64,
    /// Where the force of each arc balances the spring.
    centres: [f64; 2],
    arcs: [f64; 2],
}

impl Move {
    /// `push` and `brake` are how far each force could hold the sled out.
    fn new(from: f64, to: f64, push: f64, brake: f64) -> Move {
        let way = (to - from).signum();
        let centres = [way * push, -way * brake];
        let radii = [from - centres[0], to - centres[1]];
        let switch = (radii[0].powi(2) - radii[1].powi(2) + centres[1].powi(2)
            - centres[0].powi(2))
            / (2.0 * (centres[1] - centres[0]));
        let arc = |leg: usize| {
            let cosine = (switch - centres[leg]) / radii[leg];
            if from == to { 0.0 } else { cosine.clamp(-1.0, 1.0).acos() }
        };
        Move { from, to, centres, arcs: [arc(0), arc(1)] }
    }

    fn angle(&self) -> f64 {
        self.arcs[0] + self.arcs[1]
    }

    fn position(&self, angle: f64) -> f64 {
        if angle < self.arcs[0] {
            self.centres[0] + (self.from - self.centres[0]) * angle.cos()
        } else {
            self.centres[1] + (self.to - self.centres[1]) * (self.angle() - angle).max(0.0).cos()
        }
    }
}

#[derive(Clone, Debug)]
pub struct Sled {
    spec: SledSpec,
    /// For each of the two actuators.
    actuator: Watts,
    /// Where it was at `since`, in µm from the centre, and which way it was going along Y.
    place: [f64; 2],
    heading: f64,
    since: Time,
    homing: Option<[Move; 2]>,
}

/// Where a row starts, and which way it is read. Columns run up and down in turn.
fn locate(row: u64) -> ([f64; 2], f64) {
    let column = row / ROWS_PER_COLUMN % COLUMNS;
    let heading = if column.is_multiple_of(2) { 1.0 } else { -1.0 };
    let along = (row % ROWS_PER_COLUMN) as f64 * ROW_UM - FIELD_UM / 2.0;
    ([(column as f64 / COLUMNS as f64 - 0.5) * FIELD_UM, along * heading], heading)
}

impl Sled {
    pub fn new(spec: SledSpec, seek: Watts) -> Sled {
        let actuator = seek * 0.5;
        Sled { spec, actuator, place: [0.0; 2], heading: 1.0, since: Time::NEVER, homing: None }
    }

    fn time(&self, angle: f64) -> Span {
        Span::from_seconds(angle / self.spec.spring_radians_per_s)
    }

    fn place_at(&self, now: Time) -> [f64; 2] {
        let seconds = (now - self.since).seconds();
        match self.homing {
            _ if self.spec.shutdown == Shutdown::Ideal => self.place,
            Some(moves) => {
                moves.map(|axis| axis.position(seconds * self.spec.spring_radians_per_s))
            }
            // While idle it goes on along Y, turning at the edges.
            None => {
                let travelled = self.place[1] + self.heading * UM_PER_SECOND * seconds;
                let in_round_trip = (travelled - FIELD_UM / 2.0).rem_euclid(2.0 * FIELD_UM);
                [self.place[0], (in_round_trip - FIELD_UM).abs() - FIELD_UM / 2.0]
            }
        }
    }

    /// Starts for the centre. A request may interrupt that, and seeks from wherever it has got to.
    pub fn shut_down(&mut self, now: Time) -> Transition {
        let (reach, driven) = (self.spec.reach_um, self.spec.shutdown == Shutdown::Driven);
        if self.spec.shutdown == Shutdown::Ideal {
            return Transition::default();
        }
        let push = if driven { reach } else { 0.0 };
        let moves = self.place_at(now).map(|from| Move::new(from, 0.0, push, reach));
        (self.homing, self.since) = (Some(moves), now);
        let powered =
            moves.iter().map(|axis| if driven { axis.angle() } else { axis.arcs[1] }).sum();
        let time = self.time(moves[0].angle().max(moves[1].angle()));
        Transition { time, joules: self.actuator * self.time(powered) }
    }

    pub fn serve(&mut self, request: &Request, now: Time) -> Stages {
        if !request.op.carries_data() || request.bytes == 0 {
            return Stages::default();
        }
        let first = request.sector.0 / SECTORS_PER_ROW;
        let rows = request.sector.after(request.bytes).0.div_ceil(SECTORS_PER_ROW) - first;
        let (from, to, reach) = (self.place_at(now), locate(first).0, self.spec.reach_um);
        let angle = |axis: usize| Move::new(from[axis], to[axis], reach, reach).angle();
        let transfer = Span::from_seconds(rows as f64 * ROW_UM / UM_PER_SECOND);
        let media =
            Access { seek: self.time(angle(0).max(angle(1))), transfer, ..Access::default() };
        (self.place, self.heading) = locate(first + rows);
        (self.since, self.homing) = (now + media.time(), None);
        Stages { media, ..Stages::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::Catalogue;

    fn sled(name: &str, x: f64) -> Sled {
        let spec = Catalogue::built_in().unwrap().named(name).unwrap().spec().sled.unwrap();
        Sled { place: [x, 0.0], ..Sled::new(spec, Watts(0.12)) }
    }

    #[test]
    fn shutdowns_take_the_published_times_and_the_springs_save_two_fifths() {
        for (x, published_ms) in [(5.0, [0.6, 1.6]), (45.0, [1.6, 2.0])] {
            let [driven, sprung] =
                ["mems", "mems-spring"].map(|name| sled(name, x).shut_down(Time(0)));
            for (shutdown, ms) in [driven, sprung].iter().zip(published_ms) {
                assert!(
                    (shutdown.time.seconds() * 1e3 / ms - 1.0).abs() < 0.1,
                    "{x}: {shutdown:?}"
                );
            }
            assert!(sprung.joules < driven.joules * 0.6);
        }
    }

    #[test]
    fn a_move_agrees_with_stepping_its_equation_and_the_longest_takes_under_two_ms() {
        for (from, to) in [(-50.0, 50.0), (40.0, 10.0), (10.0, 45.0)] {
            let (planned, step) = (Move::new(from, to, 60.0, 60.0), 1e-5);
            let (mut place, mut speed) = (from, 0.0);
            for angle in (0..(planned.angle() / step) as u32).map(|n| f64::from(n) * step) {
                speed += (60.0 * (to - from).signum() * (planned.arcs[0] - angle).signum() - place)
                    * step;
                place += speed * step;
                assert!((place - planned.position(angle)).abs() < 0.01);
            }
            assert!((place - to).abs() < 0.01 && f64::abs(speed) < 0.01 && planned.angle() < 2.0);
        }
    }
}
