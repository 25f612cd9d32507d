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

struct request {
	struct request_queue *q;
	struct gendisk *rq_disk;
	unsigned int cmd_flags;
	unsigned int __data_len;
	__u64 __sector;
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

/* The device number of a request's disk, or 0 while the queue has none. */
static __always_inline __u32 request_device(const struct request *rq)
{
	/* Linux 5.17 removed rq_disk. */
	const struct gendisk *disk = bpf_core_field_exists(rq->rq_disk) ? rq->rq_disk : rq->q->disk;

	return disk ? (__u32)disk->major << MINOR_BITS | disk->first_minor : 0;
}

/* The status is a negative errno before Linux 5.16 and one byte since. Neither has a zero low byte.
 */
static __always_inline int completion_failed(__u64 status)
{
	return (__u8)status != 0;
}
