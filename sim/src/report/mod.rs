//! A replay's outcome, for people and for programs.

pub mod format;
mod json;
mod text;

pub use json::json;
pub use text::text;
