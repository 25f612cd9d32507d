//! Profiles as TOML: reading one, and printing one with its sources.

use std::fmt::Write;

use super::check::invalid;
use super::spec::IDENTITY_KEYS;
use super::{Profile, ProfileError, Spec};

/// Says what is wrong with a TOML text in one line, with the line's number and content.
pub fn describe_toml_error(text: &str, error: &toml::de::Error) -> (usize, String) {
    let offset = error.span().map_or(0, |span| span.start);
    let line = text.as_bytes().iter().take(offset).filter(|&&byte| byte == b'\n').count();
    let message = error.message().split(", expected one of").next().unwrap_or_default();
    let content: String =
        text.lines().nth(line).unwrap_or_default().trim().chars().take(60).collect();
    if message.starts_with("missing field") {
        return (line + 1, message.to_owned());
    }
    let content = content.replace(char::is_control, "?");
    (line + 1, format!("{}, in `{content}`", message.replace('\n', ", ")))
}

fn syntax(text: &str, error: &toml::de::Error) -> ProfileError {
    let (line, reason) = describe_toml_error(text, error);
    ProfileError::Syntax { line, reason }
}

/// The lines that give a `name`, with that name.
fn names(text: &str) -> impl Iterator<Item = (usize, String)> {
    let name =
        |line: &str| Some(line.parse::<toml::Table>().ok()?.get("name")?.as_str()?.to_owned());
    let lines = (1..).zip(text.lines()).filter(|line| line.1.contains("name"));
    lines.filter_map(move |(number, line)| Some((number, name(line)?)))
}

/// Names both places if two profiles in the text are called `name`.
fn named_twice(text: &str, name: &str) -> Option<ProfileError> {
    let mut lines = names(text).filter(|one| one.1.eq_ignore_ascii_case(name)).map(|one| one.0);
    let (first, line) = lines.next().zip(lines.next())?;
    let name = name.escape_debug();
    let reason =
        format!("this profile and the one at line {first} are both named `{name}`; rename one");
    Some(ProfileError::Syntax { line, reason })
}

impl Spec {
    pub fn parse(text: &str) -> Result<Spec, ProfileError> {
        toml::from_str(text).map_err(|error| {
            let twice = names(text).next().and_then(|first| named_twice(text, &first.1));
            let twice = twice.filter(|_| text.parse::<toml::Table>().is_err());
            twice.unwrap_or_else(|| syntax(text, &error))
        })
    }

    /// One profile, or any number that each start with `[[drive]]`.
    pub fn parse_all(text: &str) -> Result<Vec<Spec>, ProfileError> {
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        struct File {
            drive: Vec<Spec>,
        }

        if !text.lines().any(|line| line.trim_start().starts_with("[[drive]]")) {
            return Ok(vec![Spec::parse(text)?]);
        }
        let specs = toml::from_str::<File>(text).map_err(|error| syntax(text, &error))?.drive;
        let mut seen = std::collections::HashSet::new();
        match specs.iter().find(|spec| !seen.insert(spec.name.to_ascii_lowercase())) {
            Some(Spec { name, .. }) => Err(named_twice(text, name)
                .unwrap_or_else(|| invalid("name", format!("is `{name}` in two profiles")))),
            None => Ok(specs),
        }
    }
}

impl Profile {
    /// The profile as a TOML file that stands on its own, each figure under its source.
    pub fn to_toml(&self) -> String {
        let spec = Spec { trust: Some(self.trust()), ..self.spec().clone() };
        let mut groups: Vec<(Option<&str>, String)> = vec![(None, String::new())];
        for (key, value) in spec.to_table().into_iter().filter(|(key, _)| key != "sources") {
            let source = spec.source_of(&key).filter(|_| key != "kind");
            let at = groups.iter().position(|group| group.0 == source).unwrap_or_else(|| {
                groups.push((source, String::new()));
                groups.len() - 1
            });
            let _ = match value.as_array().filter(|rows| rows.iter().any(|row| !row.is_str())) {
                Some(rows) => {
                    let rows: String = rows.iter().map(|row| format!("  {row},\n")).collect();
                    writeln!(groups[at].1, "{key} = [\n{rows}]")
                }
                None => writeln!(groups[at].1, "{key} = {value}"),
            };
        }
        let paragraphs = groups.iter().map(|(source, lines)| match source {
            Some(source) => format!("\n# {}\n{lines}", source.replace(char::is_control, " ")),
            None => lines.clone(),
        });
        paragraphs.collect()
    }

    /// The keys of figures for which the profile names no source.
    pub fn unsourced_keys(&self) -> Vec<String> {
        let is_figure = |key: &String| key != "kind" && !IDENTITY_KEYS.contains(&key.as_str());
        let keys = self.spec().to_table().into_iter().map(|(key, _)| key);
        keys.filter(|key| is_figure(key) && self.spec().source_of(key).is_none()).collect()
    }
}
