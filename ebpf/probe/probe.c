// SPDX-License-Identifier: MIT OR Apache-2.0

/*
 * Reports the block requests of watched disks through a ring buffer, and keeps in maps what must
 * survive a full ring: each disk's totals, and when its events were dropped. It also says
 * who submitted them: the cgroups of each, and the task of a sample.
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

/* Each CPU names the submitter of a disk's bios this often, and so always the first after a rest.
 */
#define SAMPLE_JIFFIES 4
#define OWNER_BITS 13

enum action { ISSUE, REQUEUE, COMPLETE, FAIL };
enum op { READ, WRITE, FLUSH, DISCARD, PASSTHROUGH, OTHER, OPS };

/* The reader tells the two kinds of record apart by their size. */
struct record {
	__u64 nanos;
	__u64 sector : 56;
	__u64 op : 4;
	__u64 action : 4;
	__u32 device;
	__u32 bytes;
	__u32 bio_cgroup;
	__u32 task_cgroup;
};

struct submission {
	__u64 nanos;
	__u32 device;
	__u32 pid;
	__u32 cgroup;
	__u8 is_kernel_thread;
	__u8 is_passthrough;
	__u8 unused[2];
	char name[16];
	__u8 command[16];
};

struct owner {
	__u64 bio;
	__u64 cgroup;
};

/*
 * Where a SCSI command block lies within the driver's data that follows a request, or 0 if that is
 * not known. The loader sets these, since the SCSI layer is often a module.
 */
const volatile __u32 command_offset;
const volatile __u32 command_is_pointer;

struct tally {
	__u64 requests;
	__u64 bytes;
};

struct disk {
	struct tally issued[OPS];
	__u64 last_event_nanos;
	__u64 last_sample_jiffies;
	/* A dm or md device above a watched disk, of which only the submitters matter. */
	__u64 is_stacked;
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

/*
 * The cgroups of the tasks that submitted the latest bios, by a hash of the bio's address. A bio
 * knows only the nearest cgroup that has the I/O controller, which often is the root.
 */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1 << OWNER_BITS);
	__type(key, __u32);
	__type(value, struct owner);
} owners SEC(".maps");

/* The verifier allows no arithmetic on a pointer, so it is read back as a plain number. */
static __always_inline __u64 address_of(const void *pointer)
{
	__u64 address;

	bpf_probe_read_kernel(&address, sizeof(address), &pointer);
	return address;
}

static __always_inline struct owner *owner_of(__u64 bio)
{
	__u32 slot = bio * 0x9e3779b97f4a7c15 >> (64 - OWNER_BITS);

	return bpf_map_lookup_elem(&owners, &slot);
}

/* `passthrough` is the request, if it is one that has no bio to go by. */
static __always_inline void name_task(__u32 device, const struct request *passthrough)
{
	const struct task_struct *task = (const void *)bpf_get_current_task();
	struct submission *record = bpf_ringbuf_reserve(&events, sizeof(*record), 0);

	if (!record)
		return;
	*record = (struct submission){ bpf_ktime_get_ns(), device, bpf_get_current_pid_tgid() >> 32,
				       bpf_get_current_cgroup_id() };
	record->is_kernel_thread = (BPF_CORE_READ(task, flags) & PF_KTHREAD) != 0;
	BPF_CORE_READ_INTO(&record->name, task, group_leader, comm);
	record->is_passthrough = passthrough != 0;
	if (passthrough && command_offset) {
		const char *command = (const char *)address_of(passthrough);

		command += bpf_core_type_size(struct request) + command_offset;
		if (command_is_pointer)
			bpf_probe_read_kernel(&command, sizeof(command), command);
		bpf_probe_read_kernel(record->command, sizeof(record->command), command);
	}
	bpf_ringbuf_submit(record, BPF_RB_NO_WAKEUP);
}

static __always_inline int submitted(const struct bio *bio)
{
	__u32 device = bio_device(bio);
	struct disk *disk = bpf_map_lookup_elem(&disks, &device);
	struct owner *owner;
	__u64 address, now;

	if (!disk)
		return 0;
	address = address_of(bio);
	owner = owner_of(address);
	if (owner)
		*owner = (struct owner){ address, bpf_get_current_cgroup_id() };
	now = bpf_jiffies64();
	if (now - disk->last_sample_jiffies >= SAMPLE_JIFFIES) {
		disk->last_sample_jiffies = now;
		name_task(device, 0);
	}
	return 0;
}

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

	if (!disk || disk->is_stacked)
		return 0;
	op = classify(rq->cmd_flags);
	if (action == ISSUE && op == PASSTHROUGH)
		name_task(device, rq);
	if (action <= REQUEUE && (bytes || op > WRITE))
		count(disk, op, action == ISSUE ? 1 : -1, bytes);

	record = bpf_ringbuf_reserve(&events, sizeof(*record), 0);
	now = bpf_ktime_get_ns();
	if (!record) {
		note_loss(device, now);
		return 0;
	}
	*record = (struct record){ now, rq->__sector, op, action, device, bytes };
	if (action == ISSUE && rq->bio) {
		const struct bio *bio = rq->bio;
		__u64 address = address_of(bio);
		const struct owner *owner = owner_of(address);

		record->bio_cgroup = bio_cgroup(bio);
		if (owner && owner->bio == address)
			record->task_cgroup = owner->cgroup;
	}

	/* A few records' size, since others may have been added meanwhile. */
	filled = bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA);
	wake = filled >= WAKE_BYTES &&
	       filled % WAKE_BYTES < 2 * (sizeof(struct submission) + BPF_RINGBUF_HDR_SZ);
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
