//! Asks the kernel's BTF what a tracepoint passes. Version numbers cannot tell: distributions
//! backport the changes.

use btf_rs::{Btf, Type};

/// How many arguments a tracepoint hands to a program, or `None` if the kernel lacks it.
pub fn argument_count(btf: &Btf, tracepoint: &str) -> Option<usize> {
    // The typedef names a pointer to a prototype, whose first parameter is the kernel's own.
    let typedef = btf.resolve_types_by_name(&format!("btf_trace_{tracepoint}")).ok()?.pop()?;
    btf.type_iter(typedef.as_btf_type()?).find_map(|link| match link {
        Type::FuncProto(prototype) => prototype.parameters.len().checked_sub(1),
        _ => None,
    })
}
