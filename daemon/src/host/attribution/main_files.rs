//! The files that one culprit mainly comes for, and the folder that holds them.
//!
//! Each visit has a weight of one, which its files share. So a scan of a thousand files counts no
//! more than one write to a database.

use std::path::Path;

use diskwatt_common::units::Span;
use serde::{Deserialize, Serialize};

use super::access::FileAccess;

const MAX_FILES: usize = 12;
const MAX_IN_A_VISIT: usize = 8;
const MAX_SHOWN: usize = 5;
/// A file that has been moved away loses half of its weight in this time.
const HALF_LIFE: Span = Span::secs(2 * 86_400);
/// The folder is the deepest that holds this much of the weight.
const MOST: f64 = 0.8;
/// A culprit that does one thing this much of the time is taken to do nothing else.
const ONLY: f64 = 0.9;
/// Where a visit does several of these to one file, the earliest here says the most.
const TELLING_FIRST: [&str; 7] = ["write", "sync", "read", "list", "metadata", "atime", "lookup"];

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct FileShare {
    pub file: String,
    pub access: String,
    /// Of the culprit's visits, from 0 to 1.
    pub share: f64,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct MainFiles {
    weights: Vec<(FileAccess, f64)>,
    /// The files that found no room, as the folder that holds them all.
    rest: Option<(FileAccess, f64)>,
    /// Those of the latest visit, which are not yet among `weights`.
    visit: Vec<FileAccess>,
}

#[derive(Default)]
pub(super) struct Summary {
    /// What the culprit mainly does, with the file that it does that to most.
    pub main: FileAccess,
    pub files: Vec<FileShare>,
    pub folder: Option<String>,
    pub only_lists: bool,
}

fn rank(what: &FileAccess) -> usize {
    TELLING_FIRST
        .iter()
        .position(|&one| what.access.as_deref() == Some(one))
        .unwrap_or(TELLING_FIRST.len())
}

/// The accesses that one remedy would end.
fn kind(what: &FileAccess) -> Option<&str> {
    what.access
        .as_deref()
        .map(|access| if matches!(access, "sync" | "metadata") { "write" } else { access })
}

fn lies_in(what: &FileAccess, folder: &Path) -> bool {
    what.file.as_ref().is_some_and(|file| Path::new(file).starts_with(folder))
}

fn heaviest<'a>(all: impl Iterator<Item = &'a (FileAccess, f64)>) -> Option<&'a (FileAccess, f64)> {
    all.max_by(|a, b| a.1.total_cmp(&b.1))
}

impl MainFiles {
    pub fn add(&mut self, new: &FileAccess) {
        // A folder is looked up or changed on the way to a file in it.
        let leads_to = |folder: &FileAccess, file: &FileAccess| {
            let is_passing =
                matches!(folder.access.as_deref(), Some("lookup" | "metadata" | "write" | "sync"));
            is_passing
                && folder.file != file.file
                && folder.file.as_ref().is_some_and(|path| lies_in(file, Path::new(path)))
        };
        let outdoes = |a: &FileAccess, b: &FileAccess| {
            leads_to(b, a) || a.file == b.file && rank(a) <= rank(b)
        };
        if new.access.is_some() && !self.visit.iter().any(|known| outdoes(known, new)) {
            self.visit.retain(|known| !outdoes(new, known));
            self.visit.extend((self.visit.len() < MAX_IN_A_VISIT).then(|| new.clone()));
        }
    }

    /// `pause` is the time until the next visit.
    pub fn end_visit(&mut self, pause: Span) {
        let (visit, kept) = (std::mem::take(&mut self.visit), 0.5_f64.powf(pause / HALF_LIFE));
        let share = 1.0 / visit.len() as f64;
        visit.into_iter().for_each(|what| self.weigh(what, share));
        self.weights.iter_mut().chain(&mut self.rest).for_each(|one| one.1 *= kept);
    }

    fn weigh(&mut self, what: FileAccess, mut weight: f64) {
        let is_same =
            |one: &mut (FileAccess, f64)| one.0.file == what.file && kind(&one.0) == kind(&what);
        weight += self.weights.extract_if(.., is_same).map(|one| one.1).sum::<f64>();
        if self.weights.len() >= MAX_FILES {
            self.weights.sort_by(|a, b| b.1.total_cmp(&a.1));
            if let Some((mut least, mut weight)) = self.weights.pop() {
                if let Some((rest, more)) = self.rest.take() {
                    let mut around = least.file.iter().flat_map(|file| Path::new(file).ancestors());
                    least.file = around
                        .find(|folder| lies_in(&rest, folder))
                        .map(|folder| folder.display().to_string());
                    (least.requested_file, weight) = (None, weight + more);
                }
                self.rest = Some((least, weight));
            }
        }
        self.weights.push((what, weight));
    }

    pub fn merge(&mut self, other: MainFiles) {
        other
            .weights
            .into_iter()
            .chain(other.rest)
            .for_each(|(what, weight)| self.weigh(what, weight));
        self.end_visit(Span::ZERO);
        self.visit = other.visit;
    }

    pub fn forget_files(&mut self) {
        let weighed = self.weights.iter_mut().chain(&mut self.rest).map(|one| &mut one.0);
        weighed.chain(&mut self.visit).for_each(FileAccess::forget_files);
    }

    pub fn summary(&self) -> Summary {
        let mut whole = self.clone();
        whole.end_visit(Span::ZERO);
        whole.weights.sort_by(|a, b| b.1.total_cmp(&a.1));
        let all = || whole.weights.iter().chain(&whole.rest);
        let weight_of = |is_counted: &dyn Fn(&FileAccess) -> bool| -> f64 {
            all().filter(|one| is_counted(&one.0)).map(|one| one.1).sum()
        };
        let by_kind = Vec::from_iter(
            all().map(|(what, _)| (what.clone(), weight_of(&|other| kind(other) == kind(what)))),
        );
        let Some((like, of_kind)) = heaviest(by_kind.iter()) else { return Summary::default() };
        let is_alike = |what: &FileAccess| kind(what) == kind(like);
        let main = whole.weights.iter().find(|one| is_alike(&one.0)).map_or(like, |one| &one.0);
        // Only a listing is sure to be of a folder.
        let around = main.file.iter().flat_map(|file| Path::new(file).ancestors());
        let folder = around.skip(usize::from(kind(main) != Some("list"))).find(|folder| {
            weight_of(&|what| is_alike(what) && lies_in(what, folder)) >= MOST * of_kind
        });
        let total = weight_of(&|_| true);
        let share = |(what, weight): &(FileAccess, f64)| {
            Some(FileShare {
                file: what.file.clone()?,
                access: what.access.clone()?,
                share: weight / total.max(f64::MIN_POSITIVE),
            })
        };
        Summary {
            main: main.clone(),
            only_lists: weight_of(&|what| matches!(kind(what), Some("list" | "lookup")))
                >= ONLY * total,
            files: whole.weights.iter().filter_map(share).take(MAX_SHOWN).collect(),
            folder: folder
                .filter(|folder| folder.is_absolute())
                .map(|folder| folder.display().to_string()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each visit is a list of an access and a file, as in "read /a, write /b".
    fn after(visits: impl IntoIterator<Item = String>) -> Summary {
        let mut files = MainFiles::default();
        for visit in visits {
            files.end_visit(Span::ZERO);
            for (access, file) in visit.split(", ").filter_map(|one| one.split_once(' ')) {
                files.add(&FileAccess {
                    access: Some(access.into()),
                    file: Some(file.into()),
                    ..FileAccess::default()
                });
            }
        }
        files.summary()
    }

    #[test]
    fn a_visit_is_shared_among_its_files_and_not_among_the_folders_on_their_way() {
        let visits = [
            "lookup /d/app, lookup /d/app/a.db, read /d/app/a.db, write /d/app/a.db",
            "metadata /d/app, write /d/app/a.db, write /d/app/logs/b",
            "sync /d/app/a.db",
            "read /d/film",
        ];
        let Summary { main, files, folder, .. } = after(visits.map(String::from));
        let shares = Vec::from_iter(files.iter().map(|one| (one.file.as_str(), one.share)));
        assert_eq!(shares, [("/d/app/a.db", 0.625), ("/d/film", 0.25), ("/d/app/logs/b", 0.125)]);
        assert_eq!([main.file.unwrap(), folder.unwrap()], ["/d/app/a.db", "/d/app"]);
    }

    #[test]
    fn a_thousand_files_that_come_once_each_still_give_their_folder() {
        let visits =
            (0..1000).map(|number| format!("read /d/photos/{}/{number}.jpg", number / 100));
        let Summary { files, folder, .. } = after(visits);
        assert_eq!((files[0].share, folder.unwrap().as_str()), (0.001, "/d/photos"));
    }
}
