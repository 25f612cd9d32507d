// SPDX-License-Identifier: MIT OR Apache-2.0

/*
 * Reports the block requests of watched disks through a ring buffer, and keeps in maps what must
 * survive a full ring: each disk's totals, and when its events were dropped.
 *
 * src/layout.rs mirrors the structs. Run ./build after a change, and commit probe.o with it.
 */
#include "kernel.h"

#define MAX_DEVICES 16384
/* The reader sleeps until another eighth of the ring has filled... */
#define RING_BYTES (4 << 20)
#define WAKE_BYTES (RING_BYTES / 8)
/* ...or a disk that has been quiet for this long is touched. */
#define QUIET_NS 1000000000

enum action { ISSUE, REQUEUE, COMPLETE, FAIL };
enum op { READ, WRITE, FLUSH, DISCARD, PASSTHROUGH, OTHER, OPS };

struct record {
	__u64 nanos;
	__u64 sector;
	__u32 device;
	__u32 bytes;
	__u8 action;
	__u8 op;
	__u8 unused[6];
};

struct tally {
	__u64 requests;
	__u64 bytes;
};

struct disk {
	struct tally issued[OPS];
	__u64 last_event_nanos;
};

struct gap {
	__u64 first_nanos;
	__u64 last_nanos;
};

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, RING_BYTES);
} events SEC(".maps");

/* A device is watched if it has an entry. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_DEVICES);
	__type(key, __u32);
	__type(value, struct disk);
} disks SEC(".maps");

/* The reader removes what it has seen. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_DEVICES);
	__type(key, __u32);
	__type(value, struct gap);
} gaps SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} lost SEC(".maps");

static __always_inline enum op classify(unsigned int cmd_flags)
{
	unsigned int op = cmd_flags & REQ_OP_MASK;

	if (op <= REQ_OP_DISCARD)
		return op;
	if (op == REQ_OP_SECURE_ERASE)
		return DISCARD;
	return op >= REQ_OP_FIRST_PASSTHROUGH ? PASSTHROUGH : OTHER;
}

_Static_assert(READ == REQ_OP_READ && WRITE == REQ_OP_WRITE && FLUSH == REQ_OP_FLUSH &&
		       DISCARD == REQ_OP_DISCARD,
	       "classify() passes the first four operations through");

static __always_inline void note_loss(__u32 device, __u64 now)
{
	__u32 only = 0;
	__u64 *count = bpf_map_lookup_elem(&lost, &only);
	struct gap *gap = bpf_map_lookup_elem(&gaps, &device);

	if (count)
		__sync_fetch_and_add(count, 1);
	if (gap) {
		gap->last_nanos = now;
	} else {
		struct gap first = { now, now };

		bpf_map_update_elem(&gaps, &device, &first, BPF_NOEXIST);
	}
}

/*
 * Counted at issue, which happens in a task. A completion runs in an interrupt, where the kernel
 * may skip a program. A requeue takes its request back, so for a moment a total can fall.
 */
static __always_inline void count(struct disk *disk, enum op op, __s64 requests, __u32 bytes)
{
	if (op >= OPS)
		return;
	disk->issued[op].requests += requests;
	disk->issued[op].bytes += requests * bytes;
}

static __always_inline int report(const struct request *rq, enum action action, __u32 bytes)
{
	__u32 device = request_device(rq);
	struct disk *disk = bpf_map_lookup_elem(&disks, &device);
	struct record *record;
	__u64 now, filled;
	enum op op;
	int wake;

	if (!disk)
		return 0;
	op = classify(rq->cmd_flags);
	if (action <= REQUEUE && (bytes || op > WRITE))
		count(disk, op, action == ISSUE ? 1 : -1, bytes);

	record = bpf_ringbuf_reserve(&events, sizeof(*record), 0);
	now = bpf_ktime_get_ns();
	if (!record) {
		note_loss(device, now);
		return 0;
	}
	*record = (struct record){ now, rq->__sector, device, bytes, action, op };

	/* Twice a record's size, since another CPU may have added one meanwhile. */
	filled = bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA);
	wake = filled >= WAKE_BYTES &&
	       filled % WAKE_BYTES < 2 * (sizeof(*record) + BPF_RINGBUF_HDR_SZ);
	wake |= now - disk->last_event_nanos > QUIET_NS;
	disk->last_event_nanos = now;
	bpf_ringbuf_submit(record, wake ? BPF_RB_FORCE_WAKEUP : BPF_RB_NO_WAKEUP);
	return 0;
}

static __always_inline int report_whole(const struct request *rq, enum action action)
{
	return report(rq, action, rq->__data_len);
}

/*
 * Before Linux 5.11, and 5.10.137, these tracepoints pass the queue first. The loader picks one
 * program of each pair by the tracepoint's prototype in BTF.
 */
SEC("tp_btf/block_rq_issue")
int issue(const struct request **args)
{
	return report_whole(args[0], ISSUE);
}

SEC("tp_btf/block_rq_issue")
int issue_after_queue(const struct request **args)
{
	return report_whole(args[1], ISSUE);
}

SEC("tp_btf/block_rq_requeue")
int requeue(const struct request **args)
{
	return report_whole(args[0], REQUEUE);
}

SEC("tp_btf/block_rq_requeue")
int requeue_after_queue(const struct request **args)
{
	return report_whole(args[1], REQUEUE);
}

struct completion_args {
	const struct request *rq;
	__u64 status;
	__u64 bytes;
};

SEC("tp_btf/block_rq_complete")
int complete(const struct completion_args *args)
{
	return report(args->rq, completion_failed(args->status) ? FAIL : COMPLETE, args->bytes);
}

/* The kernel lets only GPL-compatible programs read its structs, and MIT is that. */
char LICENSE[] SEC("license") = "Dual MIT/GPL";
