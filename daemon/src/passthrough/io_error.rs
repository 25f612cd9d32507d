//! Serializes an I/O error with all that the control code goes by: its kind and its text.

use std::io::{self, ErrorKind};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The kinds of the errors that we make ourselves. The kernel's go by their number.
const KINDS: [ErrorKind; 5] = [
    ErrorKind::Other,
    ErrorKind::TimedOut,
    ErrorKind::ResourceBusy,
    ErrorKind::NotFound,
    ErrorKind::PermissionDenied,
];

pub fn serialize<S: Serializer>(error: &io::Error, serializer: S) -> Result<S::Ok, S::Error> {
    let kind = KINDS.iter().position(|&kind| kind == error.kind()).unwrap_or(0);
    (error.raw_os_error(), kind, error.to_string()).serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<io::Error, D::Error> {
    let (number, kind, text) = <(Option<i32>, usize, String)>::deserialize(deserializer)?;
    let kind = KINDS.get(kind).copied().unwrap_or(ErrorKind::Other);
    Ok(number.map_or_else(|| io::Error::new(kind, text), io::Error::from_raw_os_error))
}

#[test]
fn an_error_keeps_its_kind_and_its_text() {
    let denied = io::Error::from_raw_os_error(nix::libc::EACCES);
    for sent in KINDS.map(io::Error::from).into_iter().chain([denied]) {
        let received =
            deserialize(serialize(&sent, serde_json::value::Serializer).unwrap()).unwrap();
        assert_eq!((received.kind(), received.to_string()), (sent.kind(), sent.to_string()));
    }
}
