//! What a protocol has to offer for a drive's power to be controlled through it.

use diskwatt_common::condition::Condition;
use diskwatt_common::units::Span;
use serde::{Deserialize, Serialize};

use super::capabilities::Capabilities;
use super::link::{Link, Result};

/// What is known of the drive that a power command is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Target {
    pub capabilities: Capabilities,
    /// Whether it may read a SCSI power condition as a plain stop, as some USB bridges do.
    pub may_ignore_condition: bool,
    pub spin_up: Span,
}

/// A new one is a file here and a case of `Transport`.
pub trait CommandSet {
    /// `None` if the answer says nothing. Asking does not wake a drive.
    fn condition(&self, link: &mut dyn Link) -> Result<Option<Condition>>;

    fn capabilities(&self, link: &mut dyn Link) -> Result<Capabilities>;

    fn is_self_testing(&self, link: &mut dyn Link) -> Result<bool>;

    /// Returns whether the drive's own timers now wait for [`CommandSet::release`].
    fn enter(&self, link: &mut dyn Link, to: Condition, drive: &Target) -> Result<bool>;

    /// Hands power control back to the drive.
    fn release(&self, link: &mut dyn Link) -> Result<()>;
}
