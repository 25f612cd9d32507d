/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/* The kernel's side of files.c: the fields it reads, and how kernels and processors differ. */
#pragma once

#include "kernel.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct hlist_node {
	struct hlist_node *next;
};

struct hlist_head {
	struct hlist_node *first;
};

struct qstr {
	__u64 hash_len;
	const char *name;
};

struct super_block {
	__u32 s_dev;
	unsigned long s_flags;
	unsigned long s_magic;
	struct dentry *s_root;
};

struct inode {
	unsigned short i_mode;
	unsigned long i_ino;
	__u32 i_rdev;
	struct {
		int counter;
	} i_writecount;
	__u32 i_generation;
	struct super_block *i_sb;
	struct address_space *i_mapping;
	struct hlist_head i_dentry;
};

struct dentry {
	struct dentry *d_parent;
	struct qstr d_name;
	struct inode *d_inode;
	struct hlist_node d_alias;
	union {
		struct hlist_node d_alias;
	} d_u;
};

struct path {
	struct dentry *dentry;
};

struct nameidata {
	struct path path;
	struct qstr last;
	int last_type;
};

enum last_type { LAST_NORM };

struct nameidata___enum {
	enum last_type last_type;
};

struct file {
	struct path f_path;
	struct inode *f_inode;
	unsigned int f_mode;
	struct address_space *f_mapping;
};

struct bdev_inode {
	struct block_device bdev;
	struct inode vfs_inode;
};

struct vm_area_struct {
	struct file *vm_file;
};

struct vm_fault {
	struct vm_area_struct *vma;
};

struct fdtable {
	unsigned int max_fds;
	struct file **fd;
};

struct files_struct {
	struct fdtable *fdt;
};

struct task_struct___vfs {
	void *stack;
	struct nameidata *nameidata;
	struct files_struct *files;
};

struct address_space {
	struct inode *host;
};

struct page {
	unsigned long compound_head;
	unsigned long compound_info;
	struct address_space *mapping;
};

struct bio_vec {
	struct page *bv_page;
};

struct bio___paged {
	unsigned int bi_opf;
	struct bio_vec *bi_io_vec;
};

struct iomap_iter {
	struct inode *inode;
	unsigned int flags;
};

struct pt_regs___x86 {
	unsigned long di, si, dx, cs, orig_ax;
};

struct pt_regs___arm64 {
	__u64 regs[31];
	__u64 pstate, orig_x0;
	__s32 syscallno;
};

#pragma clang attribute pop

#define PF_WQ_WORKER 0x20
#define PF_KSWAPD 0x20000
#define SB_LAZYTIME (1 << 25)
#define XFS_SUPER_MAGIC 0x58465342
#define ZFS_SUPER_MAGIC 0x2fc12fc1
#define MAY_WRITE 2
#define FMODE_WRITE 2
#define S_IFMT 0170000
#define S_IFDIR 0040000
#define S_IFREG 0100000
#define IOMAP_WRITE 1
#define IOMAP_DIRECT 16
#define THREAD_SIZE 16384
#define X86_USER_64_BIT 0x33
#define ARM64_USER_32_BIT 0x10

/* What a task is in the kernel for. Those from READ_CALL on have a descriptor. */
enum call { OTHER_CALL, FAULT, ATIME_CALL, READ_CALL, WRITE_CALL, LIST_CALL, SYNC_CALL };

struct system_call {
	enum call call;
	__u32 descriptor;
};

static __always_inline enum call x86_call(long number)
{
	switch (number) {
	case -1:
		return FAULT;
	/* mmap, execve, readlink, readlinkat */
	case 9:
	case 59:
	case 89:
	case 267:
		return ATIME_CALL;
	/* read, pread64, readv, sendfile, readahead, splice, preadv, copy_file_range, preadv2 */
	case 0:
	case 17:
	case 19:
	case 40:
	case 187:
	case 275:
	case 295:
	case 326:
	case 327:
		return READ_CALL;
	/* write, pwrite64, writev, ftruncate, fallocate, pwritev, pwritev2 */
	case 1:
	case 18:
	case 20:
	case 77:
	case 285:
	case 296:
	case 328:
		return WRITE_CALL;
	/* getdents, getdents64 */
	case 78:
	case 217:
		return LIST_CALL;
	/* fsync, fdatasync */
	case 74:
	case 75:
		return SYNC_CALL;
	}
	return OTHER_CALL;
}

/* The same calls, in the same order. */
static __always_inline enum call arm64_call(int number)
{
	switch (number) {
	case -1:
		return FAULT;
	case 222:
	case 221:
	case 78:
		return ATIME_CALL;
	case 63:
	case 67:
	case 65:
	case 71:
	case 213:
	case 76:
	case 69:
	case 285:
	case 286:
		return READ_CALL;
	case 64:
	case 68:
	case 66:
	case 46:
	case 47:
	case 70:
	case 287:
		return WRITE_CALL;
	case 61:
		return LIST_CALL;
	case 82:
	case 83:
		return SYNC_CALL;
	}
	return OTHER_CALL;
}

/* Before Linux 5.15 no helper finds a task's registers, which lie at the top of its stack. */
static __always_inline const void *user_registers(const void *task)
{
	if (bpf_core_enum_value_exists(enum bpf_func_id, BPF_FUNC_task_pt_regs))
		return (const void *)bpf_task_pt_regs(bpf_get_current_task_btf());
	return BPF_CORE_READ((struct task_struct___vfs *)task, stack) + THREAD_SIZE -
	       bpf_core_type_size(struct pt_regs___x86);
}

/* They lie as far into each task's stack. */
static __always_inline const void *registers_of_other(const void *task)
{
	const struct task_struct___vfs *current = (const void *)bpf_get_current_task();
	const void *registers = user_registers(current);
	__u64 address;

	/* Read back as a plain number, since the verifier subtracts nothing from a typed pointer.
	 */
	bpf_probe_read_kernel(&address, sizeof(address), &registers);
	return BPF_CORE_READ((struct task_struct___vfs *)task, stack) +
	       (address - (__u64)BPF_CORE_READ(current, stack));
}

/* The file that sendfile reads is its second argument. A 32-bit program has other numbers. */
static __always_inline struct system_call system_call_at(const void *registers)
{
	const struct pt_regs___x86 *x86 = registers;
	const struct pt_regs___arm64 *arm64 = registers;
	long number;

	if (bpf_core_field_exists(x86->orig_ax)) {
		number = BPF_CORE_READ(x86, orig_ax);
		if ((__u16)BPF_CORE_READ(x86, cs) == X86_USER_64_BIT)
			return (struct system_call){ x86_call(number),
						     number == 40 ? BPF_CORE_READ(x86, si)
								  : BPF_CORE_READ(x86, di) };
	} else if (bpf_core_field_exists(arm64->syscallno)) {
		number = BPF_CORE_READ(arm64, syscallno);
		if (!(BPF_CORE_READ(arm64, pstate) & ARM64_USER_32_BIT))
			return (struct system_call){ arm64_call(number),
						     number == 71 ? BPF_CORE_READ(arm64, regs[1])
								  : BPF_CORE_READ(arm64, orig_x0) };
	}
	return (struct system_call){ OTHER_CALL };
}

/* `task` has to be the current one. */
static __always_inline struct system_call system_call_of(const void *task)
{
	return system_call_at(user_registers(task));
}

static __always_inline const struct file *file_of_descriptor(const void *task, __u32 descriptor)
{
	const struct fdtable *table = BPF_CORE_READ((struct task_struct___vfs *)task, files, fdt);
	const struct file *file = 0;

	if (descriptor < BPF_CORE_READ(table, max_fds))
		bpf_probe_read_kernel(&file, sizeof(void *), BPF_CORE_READ(table, fd) + descriptor);
	return file;
}

static __always_inline const struct dentry *dentry_of_descriptor(const void *task, __u32 descriptor)
{
	const struct file *file = file_of_descriptor(task, descriptor);

	return BPF_CORE_READ(file, f_path.dentry);
}

/* Linux 7.2 made the field an enum, which the loader does not match to an int. */
static __always_inline int ends_in_a_name(const struct nameidata *walk)
{
	const struct nameidata___enum *typed = (const void *)walk;

	if (bpf_core_field_exists(typed->last_type))
		return BPF_CORE_READ(typed, last_type) == LAST_NORM;
	return BPF_CORE_READ(walk, last_type) == LAST_NORM;
}

/* What has yet to be looked up beneath the walk's dentry, or null if it has stepped into that. */
static __always_inline const char *rest_of_path(const struct nameidata *walk)
{
	if (!ends_in_a_name(walk) ||
	    BPF_CORE_READ(walk, last.hash_len) == BPF_CORE_READ(walk, path.dentry, d_name.hash_len))
		return 0;
	return BPF_CORE_READ(walk, last.name);
}

/* One of the inode's names, or null while it has none. */
static __always_inline const struct dentry *dentry_of_inode(const struct inode *inode)
{
	const char *alias = (const char *)BPF_CORE_READ(inode, i_dentry.first);

	if (!alias)
		return 0;
	if (HAS(dentry, d_u.d_alias))
		return (const void *)(alias - OFFSET_OF(dentry, d_u.d_alias));
	return (const void *)(alias - OFFSET_OF(dentry, d_alias));
}

/* The first page of the folio that a page is in. */
static __always_inline const struct page *head_of(const struct page *page)
{
	__u64 link = 0;

	if (bpf_core_field_exists(page->compound_head))
		link = BPF_CORE_READ(page, compound_head);
	else if (bpf_core_field_exists(page->compound_info))
		link = BPF_CORE_READ(page, compound_info);
	if (!(link & 1))
		return page;
	/*
	 * Since Linux 7.1 it may be a mask for the page's own address. A mask has all of the top 32
	 * bits set, which no address of a page has.
	 */
	return (const void *)(link >> 32 == 0xffffffff ? (__u64)page & (link - 1) : link - 1);
}

/* The regular file whose cached pages a bio carries, if it does. */
static __always_inline const struct inode *inode_of_pages(const void *bio)
{
	const struct page *page =
		head_of(BPF_CORE_READ((struct bio___paged *)bio, bi_io_vec, bv_page));
	const struct address_space *mapping;
	const struct inode *inode;

	/* In other pages the field holds something that leads to no inode which leads back. */
	mapping = BPF_CORE_READ(page, mapping);
	inode = BPF_CORE_READ(mapping, host);
	if (!mapping || BPF_CORE_READ(inode, i_mapping) != mapping)
		return 0;
	return (BPF_CORE_READ(inode, i_mode) & S_IFMT) == S_IFREG ? inode : 0;
}
