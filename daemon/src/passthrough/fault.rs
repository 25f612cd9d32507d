//! What can be wrong with a part of a drive's answers, which is then left out.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, Deserialize, Serialize)]
pub enum Fault {
    #[error("its IDENTIFY data is blank or fails its checksum")]
    Identify,
    #[error("its log of power conditions is blank")]
    PowerConditionsLog,
    #[error("its SMART data fails its checksum")]
    SmartData,
    #[error("its start-stop log is cut short")]
    StartStopLog,
}
