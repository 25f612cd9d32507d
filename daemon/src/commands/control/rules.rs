//! The rules that `control on` keeps at the end of the config, between two marks. The rest of the
//! file stays as its owner wrote it.

use std::fs;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::config::{File, read_settings};

const BEGIN: &str =
    "# From here on is what `diskwatt control on` wrote, and `diskwatt control off` removes.\n";
const END: &str = "# End of what `diskwatt control on` wrote.\n";

pub struct ManagedRules {
    path: PathBuf,
    /// The owner's text before and after them.
    around: [String; 2],
    rules: Vec<toml::Table>,
}

fn has_id(rule: &toml::Table, id: &str) -> bool {
    rule.get("id").and_then(toml::Value::as_str).is_some_and(|own| own.eq_ignore_ascii_case(id))
}

impl ManagedRules {
    pub fn read(path: &Path) -> Result<ManagedRules> {
        let text = match read_settings(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
            text => text?,
        };
        let (before, rest) = text.split_once(BEGIN).unwrap_or((&text, END));
        let missing = || format!("the line `{}` is missing", END.trim_end());
        let (own, after) = rest.split_once(END).with_context(missing)?;
        let mut own: toml::Table = own.parse()?;
        let rules = own.remove("disk").map(toml::Value::try_into).transpose()?.unwrap_or_default();
        if !own.is_empty() {
            bail!("only [[disk]] rules may stand between the marks of `diskwatt control on`");
        }
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        Ok(ManagedRules { path, around: [before.to_owned(), after.to_owned()], rules })
    }

    /// Keeps any other setting that the disk's rule has been given.
    pub fn set(&mut self, id: &str, policy: &str) {
        let mut rule =
            self.rules.extract_if(.., |rule| has_id(rule, id)).last().unwrap_or_default();
        let settings = [("id", id.into()), ("policy", policy.into()), ("control", true.into())];
        rule.extend(settings.map(|(key, value): (_, toml::Value)| (key.to_owned(), value)));
        self.rules.push(rule);
    }

    /// Those of these disks, or all. Returns how many there were.
    pub fn remove(&mut self, ids: &[&str]) -> usize {
        let is_meant = |rule: &mut _| ids.is_empty() || ids.iter().any(|id| has_id(rule, id));
        self.rules.extract_if(.., is_meant).count()
    }

    pub fn to_text(&self) -> Result<String> {
        let ([before, after], rules) = (&self.around, &self.rules);
        if rules.is_empty() {
            return Ok(format!("{before}{after}"));
        }
        let lines = |rule: &toml::Table| {
            String::from_iter(rule.iter().map(|(key, value)| format!("{key} = {value}\n")))
        };
        let rules: String = rules.iter().map(|rule| format!("[[disk]]\n{}", lines(rule))).collect();
        let line_end = if before.is_empty() || before.ends_with('\n') { "" } else { "\n" };
        let text = format!("{before}{line_end}{BEGIN}{rules}{END}{after}");
        File::parse(&text)
            .context("a rule cannot be added to it; write its own rules as [[disk]] tables")?;
        Ok(text)
    }

    /// Replaces the file in one step, with the same owner and mode.
    pub fn write(&self) -> Result<()> {
        let (text, draft) = (self.to_text()?, self.path.with_added_extension("new"));
        self.path.parent().map(fs::create_dir_all).transpose()?;
        let mut file = fs::File::create(&draft)?;
        if let Ok(old) = self.path.metadata() {
            file.set_permissions(old.permissions())?;
            fchown(&file, Some(old.uid()), Some(old.gid()))?;
        }
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        Ok(fs::rename(draft, &self.path)?)
    }
}

#[test]
fn the_owners_text_comes_back_unchanged() {
    let folder = tempfile::tempdir().unwrap();
    let (path, own) =
        (folder.path().join("config.toml"), "# mine\n[defaults]\ncycles_per_day = 5\n");
    fs::write(&path, own).unwrap();
    let change = |edit: &dyn Fn(&mut ManagedRules)| {
        let mut rules = ManagedRules::read(&path).unwrap();
        edit(&mut rules);
        rules.write().unwrap();
        Vec::from_iter(File::read(&path).unwrap().disk.iter().map(|rule| rule.id.clone().unwrap()))
    };
    assert_eq!(
        change(&|rules| ["a\"", "b", "a\""].iter().for_each(|id| rules.set(id, "auto"))),
        ["b", "a\""]
    );
    assert_eq!(change(&|rules| assert_eq!(rules.remove(&["B"]), 1)), ["a\""]);
    assert_eq!(change(&|rules| assert_eq!(rules.remove(&[]), 1)), [""; 0]);
    assert_eq!(fs::read_to_string(&path).unwrap(), own);

    fs::write(&path, "disk = [{ id = 'x' }]").unwrap();
    let mut rules = ManagedRules::read(&path).unwrap();
    rules.set("y", "auto");
    assert!(
        rules.write().is_err() && fs::read_to_string(&path).unwrap() == "disk = [{ id = 'x' }]"
    );
}
