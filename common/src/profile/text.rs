//! Profiles as TOML: reading one, and printing one with its sources.

use std::fmt::Write;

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
    (
        line + 1,
        format!("{}, in `{}`", message.replace('\n', ", "), content.replace(char::is_control, "?")),
    )
}

impl Spec {
    pub fn parse(text: &str) -> Result<Spec, ProfileError> {
        toml::from_str(text).map_err(|error| {
            let (line, reason) = describe_toml_error(text, &error);
            ProfileError::Syntax { line, reason }
        })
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
