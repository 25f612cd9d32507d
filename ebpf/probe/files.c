// SPDX-License-Identifier: MIT OR Apache-2.0

/*
 * Reports which program dirties which file on a watched filesystem, and which file a task is at
 * when it submits a bio. A server's task is reported as the client that it works for. Every name
 * comes from the kernel's memory.
 *
 * A read from the cache is not reported. A process gets a few records in each window of time, so
 * one that touches a million files neither fills the ring nor pays for their paths.
 *
 * src/file_use.rs mirrors the struct. Run ./build after a change, and commit files.o with it.
 */
#include "fuse.h"
#include "maps.h"
#include "scripts.h"
#include "shares.h"
#include "text.h"
#include "vfs.h"

#define FILTER_BITS 12
#define QUOTA_BITS 10
#define WINDOW_JIFFIES 256
#define USES_PER_WINDOW 8
#define MAX_DEPTH 24

enum interest { FILESYSTEM = 1, BIOS = 2, CLOSES = 4 };
enum access { READ, LOOKUP, LIST, DIRECT_WRITE, SYNC, WRITEBACK, WRITE, METADATA, ATIME, CLOSE };
enum section { CGROUP, SCRIPT, PATH, REQUESTED_PATH, SECTIONS };

/* These stand in for the kernel's dirty flags, where a hook has none. */
#define PERMITTED (1u << 28)
#define ENQUEUED (1u << 29)
#define NEW_TIME (1u << 30)
#define MAPPED (1u << 31)

struct file_use {
	__u64 nanos;
	__u64 inode;
	/* Each of these two is 0 if no such file is known. */
	__u32 filesystem;
	__u32 requested_filesystem;
	/* That of the bio, or the one that was closed. */
	__u32 device;
	__u32 pid;
	__u32 server_pid;
	__u32 cgroup;
	__u8 access;
	__u8 is_directory;
	__u8 is_kernel_thread;
	__u8 relay;
	/* Whether each path reaches its filesystem's root. */
	__u8 is_whole;
	__u8 is_requested_whole;
	__u16 section_ends[SECTIONS];
	struct address client;
	char process[16];
	char server[16];
	/* Each path has its names from the last to the first. */
	struct text names;
};

struct quota {
	__u64 holder;
	__u64 window_start;
	__u64 last_inode;
	__u32 flags_seen;
	__u32 used;
};

/* The file of a thread's latest page fault. */
struct fault {
	__u64 thread;
	const struct dentry *dentry;
};

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 512 << 10);
} uses SEC(".maps");

/* By a hash of the device. The reader drops what a collision lets through. */
MAP(interests, ARRAY, 1 << FILTER_BITS, __u32, 0);
MAP(quotas, ARRAY, 1 << QUOTA_BITS, struct quota, 0);
/* By a hash of the thread. */
MAP(faults, ARRAY, 1 << QUOTA_BITS, struct fault, 0);

static __always_inline int is_wanted(enum interest interest, __u32 device)
{
	__u32 slot = hash(device, FILTER_BITS);
	const __u32 *wanted = bpf_map_lookup_elem(&interests, &slot);

	return wanted && *wanted & interest;
}

/*
 * What this process may still report of the device, or null if that is nothing. A FUSE server has a
 * quota for each client, so that a busy one hides no other.
 */
static __always_inline struct quota *quota_of(__u64 device)
{
	__u64 thread = bpf_get_current_pid_tgid(), now = bpf_jiffies64();
	const struct fuse_request *request = open_request(thread);
	__u64 holder = (request ? request->caller | 1ull << 30 : thread >> 32) << 32 ^ device;
	__u32 slot = hash(holder, QUOTA_BITS);
	struct quota *quota = bpf_map_lookup_elem(&quotas, &slot);

	if (!quota)
		return 0;
	if (quota->holder != holder || now - quota->window_start >= WINDOW_JIFFIES)
		*quota = (struct quota){ holder, now };
	return quota->used < USES_PER_WINDOW ? quota : 0;
}

/*
 * `rest` is the part of a path that has yet to be looked up beneath the dentry. Returns whether the
 * path reaches its filesystem's root.
 */
static __always_inline int append_path(struct text *text, const struct dentry *dentry,
				       const char *rest)
{
	const struct dentry *root = BPF_CORE_READ(dentry, d_inode, i_sb, s_root);

	if (rest && (BPF_CORE_READ(dentry, d_inode, i_mode) & S_IFMT) == S_IFDIR)
		append_name(text, rest);
	for (int depth = 0; depth < MAX_DEPTH && dentry != root; depth++) {
		const struct dentry *parent = BPF_CORE_READ(dentry, d_parent);

		if (dentry == parent || !append_name(text, BPF_CORE_READ(dentry, d_name.name)))
			break;
		dentry = parent;
	}
	return dentry == root;
}

/* Adds the file that a client of a FUSE server is at, if that is on a FUSE filesystem. */
static __always_inline void append_request(struct file_use *use, const struct task_struct *client)
{
	const struct nameidata *lookup =
		BPF_CORE_READ((struct task_struct___vfs *)client, nameidata);
	const struct dentry *dentry = lookup ? BPF_CORE_READ(lookup, path.dentry)
					     : (const void *)dentry_in_use((__u64)client);
	const char *rest = lookup ? rest_of_path(lookup) : 0;

	if (BPF_CORE_READ(dentry, d_inode, i_sb, s_magic) != FUSE_SUPER_MAGIC)
		return;
	use->requested_filesystem = BPF_CORE_READ(dentry, d_inode, i_sb, s_dev);
	use->is_requested_whole = append_path(&use->names, dentry, rest);
}

/*
 * With no dentry, it reports only who uses the device. A global function, so that the verifier
 * walks its loops once; such a one takes no pointers.
 */
__noinline int report(__u64 dentry_address, __u64 rest, enum access access, __u32 device)
{
	const struct task_struct *current = (const void *)bpf_get_current_task(), *task;
	const struct dentry *dentry = (const void *)dentry_address;
	const struct inode *inode = BPF_CORE_READ(dentry, d_inode);
	__u32 filesystem = BPF_CORE_READ(inode, i_sb, s_dev);
	struct file_use *use;
	__u64 client;

	if (dentry ? !inode || !is_wanted(FILESYSTEM, filesystem) : !device)
		return 0;
	use = bpf_ringbuf_reserve(&uses, sizeof(*use), 0);
	if (!use)
		return 0;
	use->nanos = bpf_ktime_get_ns();
	/* Its address alone passes to another file. */
	use->inode = (__u64)inode + BPF_CORE_READ(inode, i_ino) * 31 +
		     ((__u64)BPF_CORE_READ(inode, i_generation) << 32);
	use->filesystem = filesystem;
	use->requested_filesystem = 0;
	use->device = device;
	use->access = access;
	use->is_directory = (BPF_CORE_READ(inode, i_mode) & S_IFMT) == S_IFDIR;

	client = fuse_client();
	use->relay = client > FOLLOWED ? FOLLOWED : client;
	use->server_pid = BPF_CORE_READ(current, tgid);
	BPF_CORE_READ_INTO(&use->server, current, group_leader, comm);
	task = client > FOLLOWED ? (const void *)client : current;
	use->pid = BPF_CORE_READ(task, tgid);
	use->cgroup = BPF_CORE_READ(task, cgroups, dfl_cgrp, kn, id);
	use->is_kernel_thread = (BPF_CORE_READ(task, flags) & PF_KTHREAD) != 0;
	BPF_CORE_READ_INTO(&use->process, task, group_leader, comm);
	read_client_address(&use->client, task);

	use->names.length = 0;
	append_cgroup(&use->names, task);
	use->section_ends[CGROUP] = use->names.length;
	append_script(&use->names, task);
	use->section_ends[SCRIPT] = use->names.length;
	use->is_whole = append_path(&use->names, dentry, (const void *)rest);
	use->section_ends[PATH] = use->names.length;
	if (task != current)
		append_request(use, task);
	use->section_ends[REQUESTED_PATH] = use->names.length;
	bpf_ringbuf_submit(use, BPF_RB_NO_WAKEUP);
	return 1;
}

static __always_inline enum access how_dirtied(const struct task_struct *task,
					       const struct inode *inode)
{
	struct system_call doing;

	/* nfsd makes no system call, but has a file open for writing while a client writes it. */
	if (BPF_CORE_READ(task, flags) & PF_KTHREAD)
		return is_nfsd(task) && BPF_CORE_READ(inode, i_writecount.counter) > 0 ? WRITE
										       : METADATA;
	doing = system_call_of(task);
	if (doing.call == ATIME_CALL)
		return ATIME;
	if (doing.call == READ_CALL || doing.call == LIST_CALL) {
		const struct dentry *source = dentry_of_descriptor(task, doing.descriptor);

		if (BPF_CORE_READ(source, d_inode) == inode)
			return ATIME;
	}
	return doing.call == OTHER_CALL ? METADATA : WRITE;
}

static __always_inline int dirtied(const struct inode *inode, __u32 filesystem, __u32 flags)
{
	struct quota *quota = is_wanted(FILESYSTEM, filesystem) ? quota_of(filesystem) : 0;
	const struct task_struct *task;
	const struct dentry *dentry;
	enum access access;

	if (!quota || (quota->last_inode == (__u64)inode && !(flags & ~quota->flags_seen)))
		return 0;
	task = (const void *)bpf_get_current_task();
	dentry = dentry_of_inode(inode);
	if (!dentry)
		return 0;
	quota->flags_seen = flags | (quota->last_inode == (__u64)inode ? quota->flags_seen : 0);
	quota->last_inode = (__u64)inode;
	quota->used++;
	/* These dirty again what they write back, for someone else. */
	if (BPF_CORE_READ(task, flags) & (PF_WQ_WORKER | PF_KSWAPD))
		return 0;
	access = how_dirtied(task, inode);
	/* A write may follow with the same flags, and says more. */
	if (access != WRITE)
		quota->last_inode = 0;
	if (access != ATIME || !(BPF_CORE_READ(inode, i_sb, s_flags) & SB_LAZYTIME))
		report((__u64)dentry, 0, access, 0);
	return 0;
}

struct dirty_args {
	const struct inode *inode;
	__u64 flags;
};

/* A clean file gets its first dirty page. To see each page would slow all buffered writes. */
SEC("tp_btf/writeback_dirty_inode_enqueue")
int enqueue(const struct inode **args)
{
	return dirtied(args[0], args[0]->i_sb->s_dev, ENQUEUED);
}

/* An inode changes. On a filesystem like ext4, that includes each new mtime. */
SEC("tp_btf/writeback_dirty_inode_start")
int dirty_inode(const struct dirty_args *args)
{
	return dirtied(args->inode, args->inode->i_sb->s_dev, args->flags);
}

/*
 * XFS logs a new atime or mtime without marking the inode dirty. Its own types may be unknown, so
 * the file is the one that the task is at.
 */
SEC("raw_tp/xfs_update_time")
int xfs_time(void)
{
	const void *task = (const void *)bpf_get_current_task();
	struct system_call doing = system_call_of(task);
	const struct dentry *dentry;
	const struct inode *inode;

	if (doing.call < READ_CALL)
		return 0;
	dentry = dentry_of_descriptor(task, doing.descriptor);
	inode = BPF_CORE_READ(dentry, d_inode);
	if (BPF_CORE_READ(inode, i_sb, s_magic) != XFS_SUPER_MAGIC)
		return 0;
	return dirtied(inode, BPF_CORE_READ(inode, i_sb, s_dev), NEW_TIME);
}

/* btrfs leaves the bios of a direct write to its workers, and marks nothing dirty for it. */
static __always_inline int mapped(const struct inode *inode, __u32 flags)
{
	if ((flags & (IOMAP_WRITE | IOMAP_DIRECT)) != (IOMAP_WRITE | IOMAP_DIRECT))
		return 0;
	return dirtied(inode, inode->i_sb->s_dev, MAPPED);
}

SEC("tp_btf/iomap_iter")
int iterate(const struct iomap_iter **args)
{
	return mapped(args[0]->inode, args[0]->flags);
}

struct apply_args {
	const struct inode *inode;
	__u64 position, length, flags;
};

/* Before Linux 5.15. */
SEC("tp_btf/iomap_apply")
int apply(const struct apply_args *args)
{
	return mapped(args->inode, args->flags);
}

/*
 * ZFS marks no inode dirty and has no tracepoints, so its writes are seen where the kernel asks
 * whether they are permitted.
 */
static __always_inline int permitted(const struct inode *inode)
{
	return inode->i_sb->s_magic == ZFS_SUPER_MAGIC
		       ? dirtied(inode, inode->i_sb->s_dev, PERMITTED)
		       : 0;
}

struct permission_args {
	const struct file *file;
	__u64 mask;
};

SEC("fentry/security_file_permission")
int zfs_write(const struct permission_args *args)
{
	return args->mask & MAY_WRITE ? permitted(args->file->f_inode) : 0;
}

/* The first argument of each is the folder that changes. */
#define ON_CHANGE(call)                                                                            \
	SEC("fentry/security_inode_" #call) int zfs_##call(const struct inode **args)              \
	{                                                                                          \
		return permitted(args[0]);                                                         \
	}

ON_CHANGE(create)
ON_CHANGE(mkdir)
ON_CHANGE(rename)
ON_CHANGE(rmdir)
ON_CHANGE(unlink)

static __always_inline struct fault *own_fault(void)
{
	__u32 slot = hash(bpf_get_current_pid_tgid(), QUOTA_BITS);

	return bpf_map_lookup_elem(&faults, &slot);
}

/* ZFS reads into pages of its own, which lead to no file. */
SEC("fentry/filemap_fault")
int zfs_fault(const struct vm_fault **args)
{
	struct fault *fault = own_fault();
	const struct vm_fault *cause = args[0];

	if (fault)
		*fault = (struct fault){ bpf_get_current_pid_tgid(),
					 BPF_CORE_READ(cause, vma, vm_file, f_path.dentry) };
	return 0;
}

/* Returns whether the task is at a file that is watched. */
static __always_inline int report_call(const struct task_struct *task, __u32 device)
{
	const struct nameidata *lookup = BPF_CORE_READ((struct task_struct___vfs *)task, nameidata);
	const struct dentry *dentry = 0;
	const struct fault *fault;
	struct system_call doing;

	if (lookup)
		return report((__u64)BPF_CORE_READ(lookup, path.dentry),
			      (__u64)rest_of_path(lookup), LOOKUP, device);
	if (BPF_CORE_READ(task, flags) & PF_KTHREAD)
		return 0;
	doing = system_call_of(task);
	fault = doing.call == FAULT ? own_fault() : 0;
	if (fault && fault->thread == bpf_get_current_pid_tgid())
		dentry = fault->dentry;
	else if (doing.call >= READ_CALL)
		dentry = dentry_of_descriptor(task, doing.descriptor);
	return dentry && report((__u64)dentry, 0,
				doing.call == WRITE_CALL  ? DIRECT_WRITE
				: doing.call == LIST_CALL ? LIST
				: doing.call == SYNC_CALL ? SYNC
							  : READ,
				device);
}

static __always_inline int submitted(const struct bio *bio)
{
	__u32 device = bio_device(bio);
	/* Apart from the quota of a filesystem that has the same number. */
	struct quota *quota = is_wanted(BIOS, device) ? quota_of(device | 1ull << 63) : 0;
	const struct task_struct *task;
	const struct dentry *dentry;
	int is_read;

	if (!quota)
		return 0;
	quota->used++;
	is_read = (BPF_CORE_READ((struct bio___paged *)bio, bi_opf) & REQ_OP_MASK) == REQ_OP_READ;
	dentry = dentry_of_inode(inode_of_pages(bio));
	if (dentry && report((__u64)dentry, 0, is_read ? READ : WRITEBACK, device))
		return 0;
	task = (const void *)bpf_get_current_task();
	if (!report_call(task, device) &&
	    (!(BPF_CORE_READ(task, flags) & PF_KTHREAD) || is_nfsd(task)))
		report(0, 0, is_read ? READ : DIRECT_WRITE, device);
	return 0;
}

SEC("tp_btf/block_bio_queue")
int submit(const struct bio **args)
{
	return submitted(args[0]);
}

SEC("tp_btf/block_bio_queue")
int submit_after_queue(const struct bio **args)
{
	return submitted(args[1]);
}

/* udev reads a device that has been closed after it was open for writing. */
static __always_inline int closed(const struct file *file)
{
	const struct bdev_inode *whole = (const void *)BPF_CORE_READ(file, f_mapping, host) -
					 OFFSET_OF(bdev_inode, vfs_inode);
	const struct gendisk *disk = BPF_CORE_READ(whole, bdev.bd_disk);
	__u32 device = BPF_CORE_READ(disk, major) << MINOR_BITS | BPF_CORE_READ(disk, first_minor);

	if (BPF_CORE_READ(file, f_mode) & FMODE_WRITE && is_wanted(CLOSES, device))
		report(0, 0, CLOSE, device);
	return 0;
}

/* Before Linux 6.5 the function is blkdev_close. */
SEC("fentry/blkdev_release")
int release(const struct file **args)
{
	return closed(args[1]);
}

/* The kernel lets only GPL-compatible programs read its structs, and MIT is that. */
char LICENSE[] SEC("license") = "Dual MIT/GPL";
