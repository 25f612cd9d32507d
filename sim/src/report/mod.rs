//! A replay's outcome, for people and for programs.

mod csv;
pub mod format;
mod html;
mod json;
pub mod kit;
#[deprecated(note = "use `kit`, which gives markup in place of strings")]
pub mod page;
mod requests;
mod text;

pub use csv::csv;
pub use html::{html, html_beside};
pub use json::json;
pub use requests::RequestLog;
pub use text::text;
