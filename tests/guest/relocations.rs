//! Every CO-RE relocation of both objects, against the BTF of each kernel that the guests use. No
//! guest is started.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use aya_obj::Object;
use aya_obj::btf::Btf;
use aya_obj::generated::bpf_insn;

use crate::support::*;

/// The loader puts a call of this in place of what it cannot resolve.
const POISON: i32 = 0xbad2310;
const BTF_START: &[u8] = b"\x9f\xeb\x01\0\x18\0\0\0\0\0\0\0";
const PACKINGS: [(&[u8], &str); 2] = [(b"\xfd7zXZ\0\0\x01", "xz"), (b"\x28\xb5\x2f\xfd", "zstd")];

fn find(haystack: &[u8], needle: &[u8]) -> Option<usize> {
    haystack.windows(needle.len()).position(|window| window == needle)
}

fn btf_of(kernel: &str) -> Vec<u8> {
    let boot = path_from("DISKWATT_GUEST_KERNELS").join(kernel).join("boot");
    let mut files = boot.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let image =
        std::fs::read(files.find(|file| file.to_str().unwrap().contains("vmlinuz")).unwrap());
    let (image, scratch) = (image.unwrap(), Scratch::new());
    let unpacked = PACKINGS.into_iter().filter_map(|(magic, program)| {
        scratch.write("packed", &image[find(&image, magic)?..]);
        let packed = std::fs::File::open(scratch.path("packed")).unwrap();
        // It fails on what follows the stream, when it has written all of that.
        let output = Command::new(program).arg("-dc").stdin(packed).stderr(Stdio::null()).output();
        Some(output.unwrap().stdout)
    });
    let mut candidates = unpacked.chain([image.clone()]);
    candidates.find_map(|whole| Some(whole[find(&whole, BTF_START)?..].to_vec())).unwrap()
}

/// Whether any path leads to a poisoned instruction. Like the verifier, it follows the constants
/// that `bpf_core_field_exists` and its kin become.
fn reaches_poison(code: &[bpf_insn]) -> bool {
    let (mut open, mut seen) = (vec![(0, [None::<i32>; 11])], BTreeSet::new());
    while let Some((at, mut known)) = open.pop() {
        if !seen.insert((at, known)) {
            continue;
        }
        let bpf_insn { code: opcode, off, imm, .. } = code[at];
        let (to, from) = (usize::from(code[at].dst_reg()), usize::from(code[at].src_reg()));
        let operand = if opcode & 8 == 0 { Some(imm) } else { known[from] };
        let (mut next, target) = (vec![at + 1], (at + 1).wrapping_add_signed(off.into()));
        match (opcode & 7, opcode >> 4) {
            (5, 8) if imm == POISON => return true,
            (5, 8) => known[..6].fill(None),
            (5, 9) => next.clear(),
            (5, 0) => next = vec![target],
            (5 | 6, test) => match (test, known[to].zip(operand).map(|(a, b)| a == b)) {
                (1, Some(true)) | (5, Some(false)) => next = vec![target],
                (1 | 5, Some(_)) => {}
                _ => next.push(target),
            },
            // A guard is 0 or 1. Other constants would only multiply the states.
            (4 | 7, 0xb) => known[to] = operand.filter(|value| (0..=1).contains(value)),
            (0, _) => (known[to], next) = ((0..=1).contains(&imm).then_some(imm), vec![at + 2]),
            (1 | 4 | 7, _) => known[to] = None,
            _ => {}
        }
        open.extend(next.into_iter().map(|at| (at, known)));
    }
    false
}

/// The functions that the kernel would refuse.
fn unresolved(btf: &[u8]) -> Vec<String> {
    let kernel = Btf::parse(btf, Default::default()).unwrap();
    let of_object = |name: &str| {
        let file = std::fs::read(in_project(&format!("ebpf/probe/{name}.o"))).unwrap();
        let mut object = Object::parse(&file).unwrap();
        object.relocate_btf(&kernel).unwrap();
        let refused =
            object.functions.into_values().filter(|one| reaches_poison(&one.instructions));
        refused.map(|function| function.name)
    };
    ["probe", "files"].into_iter().flat_map(of_object).collect()
}

#[test]
#[ignore = "needs the kernels in DISKWATT_GUEST_KERNELS"]
fn each_is_resolved_or_guarded_on_each_kernel() {
    // A kernel has the tracepoint of only one of these two, and the other is never loaded.
    let of_newer_kernels = ["iterate"];
    for kernel in ["5.10", "6.1", "6.12", "newest", "arm64"] {
        let expected = if kernel == "5.10" { &of_newer_kernels[..] } else { &[] };
        assert_eq!(unresolved(&btf_of(kernel)), expected, "{kernel}");
    }
    let mut renamed = btf_of("newest");
    let at = find(&renamed, b"\0last_type\0").unwrap();
    renamed[at + 1] = b'x';
    assert!(unresolved(&renamed).contains(&"submit".to_owned()));
}
