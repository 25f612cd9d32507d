//! A replay's outcome, for people and for programs.

pub mod format;
mod json;
mod requests;
mod text;

pub use json::json;
pub use requests::RequestLog;
pub use text::text;
