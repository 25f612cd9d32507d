//! What this host can name of a disk's wakers, and what it cannot and why.

use serde::{Deserialize, Serialize};

/// Something that goes unnamed. It holds no name of a user's.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Limit {
    pub what: String,
    pub why: String,
}

impl Limit {
    pub fn on(what: &str, why: impl Into<String>) -> Limit {
        Limit { what: what.to_owned(), why: why.into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Ebpf,
    Fanotify,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Naming {
    /// The ways that work. There may be one for some disks, and another for the rest.
    pub methods: Vec<Method>,
    /// Why eBPF is not used, if it is not.
    pub ebpf_failure: Option<String>,
    pub limits: Vec<Limit>,
}

impl Naming {
    /// Adds what is known of fanotify.
    pub fn with(mut self, (works, limits): &(bool, Vec<Limit>)) -> Naming {
        self.methods.extend(works.then_some(Method::Fanotify));
        self.limits.extend(works.then(|| {
            let why = "fanotify does not see them, unless a lookup waits for a spin-up";
            Limit::on("SMART polls, raw devices and the files of lookups", why)
        }));
        self.limits.extend(limits.iter().cloned());
        self
    }

    /// What is named, in a few words.
    pub fn summary(&self) -> &'static str {
        match self.methods[..] {
            [] => "none",
            [Method::Ebpf] => "programs and files, through eBPF",
            [Method::Fanotify] => "programs and files, through fanotify; a guess says \"probably\"",
            _ => "programs and files, through eBPF and fanotify",
        }
    }

    /// A sentence for each thing that goes unnamed. There is none if eBPF names all that it can.
    pub fn shortfalls(&self) -> Vec<String> {
        let failure = self.ebpf_failure.iter().map(|why| format!("eBPF is not used: {why}."));
        let limits =
            self.limits.iter().map(|Limit { what, why }| format!("Not named: {what}; {why}."));
        failure.chain(limits).collect()
    }
}
