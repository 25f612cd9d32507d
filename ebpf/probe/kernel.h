/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/*
 * The kernel's side of the probe: the few fields it reads, and every way in which kernels differ.
 * The loader moves each access to where the running kernel's BTF says the field is.
 */
#pragma once

#include <linux/bpf.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct gendisk {
	int major;
	int first_minor;
};

struct request_queue {
	struct gendisk *disk;
};

struct block_device {
	struct gendisk *bd_disk;
};

struct kernfs_node {
	__u64 id;
	const char *name;
};

struct cgroup_subsys_state {
	struct cgroup *cgroup;
	struct cgroup_subsys_state *parent;
};

struct cgroup {
	struct cgroup_subsys_state self;
	struct kernfs_node *kn;
};

struct css_set {
	struct cgroup *dfl_cgrp;
};

struct blkcg {
	struct cgroup_subsys_state css;
};

struct blkcg_gq {
	struct blkcg *blkcg;
};

struct bvec_iter {
	__u64 bi_sector;
};

struct bio {
	struct bvec_iter bi_iter;
	struct block_device *bi_bdev;
	struct gendisk *bi_disk;
	struct blkcg_gq *bi_blkg;
};

struct task_struct {
	unsigned int flags;
	int tgid;
	struct task_struct *group_leader;
	struct task_struct *real_parent;
	__u64 start_time;
	char comm[16];
	struct css_set *cgroups;
};

struct request {
	struct bio *bio;
	struct request_queue *q;
	struct gendisk *rq_disk;
	unsigned int cmd_flags;
	unsigned int __data_len;
	__u64 __sector;
	void *part;
	__u64 start_time_ns;
	__u64 io_start_time_ns;
};

#pragma clang attribute pop

#define REQ_OP_MASK 0xff
#define REQ_OP_READ 0
#define REQ_OP_WRITE 1
#define REQ_OP_FLUSH 2
#define REQ_OP_DISCARD 3
#define REQ_OP_SECURE_ERASE 5
/* Zone operations have been renumbered, even within stable series, but always stay below this. */
#define REQ_OP_FIRST_PASSTHROUGH 32

#define MINOR_BITS 20
#define PF_KTHREAD 0x00200000

#define HAS(type, field) bpf_core_field_exists(((struct type *)0)->field)
#define OFFSET_OF(type, field)                                                                     \
	__builtin_preserve_field_info(((struct type *)0)->field, BPF_FIELD_BYTE_OFFSET)

static __always_inline __u32 device_number(const struct gendisk *disk)
{
	return disk ? (__u32)disk->major << MINOR_BITS | disk->first_minor : 0;
}

/* The device number of a request's disk, or 0 while the queue has none. */
static __always_inline __u32 request_device(const struct request *rq)
{
	/* Linux 5.17 removed rq_disk. */
	return device_number(bpf_core_field_exists(rq->rq_disk) ? rq->rq_disk : rq->q->disk);
}

static __always_inline __u32 bio_device(const struct bio *bio)
{
	/* Linux 5.12 replaced bi_disk. */
	if (bpf_core_field_exists(bio->bi_disk))
		return device_number(bio->bi_disk);
	return device_number(bio->bi_bdev->bd_disk);
}

/* The low half of a cgroup's id is unique at any one time, and is that of its inode number. */
static __always_inline __u32 bio_cgroup(const struct bio *bio)
{
	/* It is absent without CONFIG_BLK_CGROUP. */
	if (!bpf_core_field_exists(bio->bi_blkg) || !bio->bi_blkg)
		return 0;
	return bio->bi_blkg->blkcg->css.cgroup->kn->id;
}

/*
 * When a request was issued, or 0 if the kernel has not noted it. It notes the issue itself for
 * writeback throttling and some schedulers, and otherwise the allocation, if it keeps statistics.
 * Since Linux 6.13 that time is stale in any other request, which `part` tells apart.
 */
static __always_inline __u64 request_start(const struct request *rq)
{
	if (rq->io_start_time_ns)
		return rq->io_start_time_ns;
	return rq->part || (rq->cmd_flags & REQ_OP_MASK) == REQ_OP_FLUSH ? rq->start_time_ns : 0;
}

/* A failure is a negative errno before Linux 5.16 and one byte since. No low byte is zero. */
static __always_inline int completion_failed(__u64 status)
{
	return (__u8)status != 0;
}
