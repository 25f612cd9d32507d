//! Asks the kernel's BTF what a tracepoint passes and where a field lies. Version numbers cannot
//! tell: distributions backport the changes.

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

/// The offset of the command block in the data that follows a request, and whether it is a pointer
/// there, as it was before Linux 5.18. Linux 5.10 has no types for modules, but starts that data
/// with a `struct scsi_request`, which is its own. `None` if the SCSI layer is not loaded.
pub fn scsi_command(kernel: &Btf) -> Option<(u32, bool)> {
    let module = Btf::from_split_file("/sys/kernel/btf/scsi_mod", kernel).ok();
    field(module.as_ref().unwrap_or(kernel), "scsi_cmnd", "cmnd")
        .or_else(|| field(kernel, "scsi_request", "cmd"))
}

fn field(btf: &Btf, structure: &str, name: &str) -> Option<(u32, bool)> {
    btf.resolve_types_by_name(structure).ok()?.into_iter().find_map(|found| {
        let Type::Struct(found) = found else { return None };
        let mut members = found.members.iter();
        let field =
            members.find(|member| btf.resolve_name(*member).is_ok_and(|its| its == name))?;
        Some((field.bit_offset() / 8, matches!(btf.resolve_chained_type(field), Ok(Type::Ptr(_)))))
    })
}
