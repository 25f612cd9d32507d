// SPDX-License-Identifier: MIT OR Apache-2.0

/*
 * Reports the block requests of watched disks, and who submitted them: the cgroups of each, and the
 * task of a sample. What must survive a full ring is kept in maps: each disk's totals, and when its
 * events were dropped. A disk that is summed (sums.h) has no events.
 *
 * The ring's lock is the dearest thing here, so each CPU gathers its events and hands them over in
 * batches. The reader also looks at the batches that are not yet full.
 *
 * src/layout.rs mirrors the structs. Run ./build after a change, and commit probe.o with it.
 */
#include "kernel.h"
#include "maps.h"
#include "ring.h"
#include "sums.h"
#include "text.h"

#define FILTER_BITS 14
#define OWNER_BITS 12
#define BATCH_RECORDS 32
/* The reader is woken when a disk that has been quiet for this long is touched. */
#define QUIET_NS 1000000000
/* The submitter of a device's bios is named this often, and so always after a rest. */
#define SAMPLE_JIFFIES 4
/* The path of a submitter's cgroup is sent again after this long. */
#define CGROUP_JIFFIES 1024
#define CGROUP_BITS 8

/* Each program has a stream of batches of its own, since one may interrupt another. */
enum stream { ISSUES, REQUEUES, COMPLETIONS, STREAMS };
enum action { ISSUE, REQUEUE, COMPLETE, FAIL };
enum interest { REQUESTS = 1, SUBMITTERS = 2 };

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

struct batch {
	/* The records so far, in this and all earlier batches of the stream. */
	__u64 total;
	__u64 cpu_and_stream;
	struct record records[BATCH_RECORDS];
};

/*
 * The reader copies this while it is being filled, and on arm64 may see the stores in any order.
 * BPF has no cheap barrier for that, so each record has a checksum that includes its number.
 */
struct filling_batch {
	struct batch batch;
	__u32 checksums[BATCH_RECORDS];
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

struct cgroup_path {
	__u32 cgroup;
	struct text names;
};

struct sent_cgroup {
	__u32 cgroup;
	__u32 jiffies;
};

struct filter {
	__u32 interest;
	__u32 last_sample_jiffies;
	/* The one device here that is summed, if any, and where. */
	__u32 summed;
	__u32 slot;
};

struct owner {
	__u64 sector;
	__u32 device;
	__u32 cgroup;
};

struct disk {
	struct tally issued[OPS];
	__u64 last_issue_nanos;
};

struct gap {
	__u64 first_nanos;
	__u64 last_nanos;
};

/*
 * Where a SCSI command block lies within the driver's data that follows a request, or 0 if that is
 * not known. The loader sets these, since the SCSI layer is often a module.
 */
const volatile __u32 command_offset;
const volatile __u32 command_is_pointer;

MAP(batches, PERCPU_ARRAY, STREAMS, struct filling_batch, 0);
/* By a hash of the device. The reader drops what a collision lets through. */
MAP(filters, ARRAY, 1 << FILTER_BITS, struct filter, 0);
/* The loader sets the size of this and of `gaps`. */
MAP(disks, PERCPU_HASH, 1, struct disk, BPF_F_NO_PREALLOC);
/* The reader removes what it has seen. */
MAP(gaps, HASH, 1, struct gap, 0);
MAP(lost, PERCPU_ARRAY, 1, __u64, 0);
/*
 * The cgroups of the tasks that submitted the latest bios. A bio knows only the nearest cgroup that
 * has the I/O controller, which often is the root, and a scheduler issues it from any task.
 */
MAP(owners, ARRAY, 1 << OWNER_BITS, struct owner, 0);
MAP(sent_cgroups, ARRAY, 1 << CGROUP_BITS, struct sent_cgroup, 0);

static __always_inline struct filter *wanting(enum interest interest, __u32 device)
{
	__u32 slot = hash(device, FILTER_BITS);
	struct filter *filter = bpf_map_lookup_elem(&filters, &slot);

	return filter && filter->interest & interest ? filter : 0;
}

static __always_inline struct owner *owner_of(__u32 device, __u64 sector)
{
	__u32 slot = hash(sector + device, OWNER_BITS);

	return bpf_map_lookup_elem(&owners, &slot);
}

/* A timer's cgroup may be gone before the reader could look its path up. */
__noinline int send_cgroup(__u32 cgroup)
{
	__u32 slot = hash(cgroup, CGROUP_BITS), now = bpf_jiffies64();
	struct sent_cgroup *sent = bpf_map_lookup_elem(&sent_cgroups, &slot);
	struct cgroup_path *path;

	if (!sent || (sent->cgroup == cgroup && now - sent->jiffies < CGROUP_JIFFIES))
		return 0;
	path = bpf_ringbuf_reserve(&events, sizeof(*path), 0);
	if (!path)
		return 0;
	*sent = (struct sent_cgroup){ cgroup, now };
	path->cgroup = cgroup;
	path->names.length = 0;
	append_cgroup(&path->names, (const void *)bpf_get_current_task());
	bpf_ringbuf_submit(path, wake_up(sizeof(*path)));
	return 0;
}

/* `passthrough` is the request, if it is one that has no bio to go by. */
static __always_inline void name_task(__u32 device, const struct request *passthrough)
{
	const struct task_struct *task = (const void *)bpf_get_current_task();
	struct submission *record;

	send_cgroup(bpf_get_current_cgroup_id());
	record = bpf_ringbuf_reserve(&events, sizeof(*record), 0);
	if (!record)
		return;
	*record = (struct submission){ bpf_ktime_get_ns(), device, bpf_get_current_pid_tgid() >> 32,
				       bpf_get_current_cgroup_id() };
	record->is_kernel_thread = (BPF_CORE_READ(task, flags) & PF_KTHREAD) != 0;
	BPF_CORE_READ_INTO(&record->name, task, group_leader, comm);
	record->is_passthrough = passthrough != 0;
	if (passthrough && command_offset) {
		const char *command;

		/* Read back as a plain number, since the verifier allows no sum past a struct. */
		bpf_probe_read_kernel(&command, sizeof(command), &passthrough);
		command += bpf_core_type_size(struct request) + command_offset;
		if (command_is_pointer)
			bpf_probe_read_kernel(&command, sizeof(command), command);
		bpf_probe_read_kernel(record->command, sizeof(record->command), command);
	}
	bpf_ringbuf_submit(record, wake_up(sizeof(*record)));
}

static __always_inline int submitted(const struct bio *bio)
{
	__u32 device = bio_device(bio);
	struct filter *filter = wanting(SUBMITTERS, device);
	struct owner *owner;
	__u32 now;

	if (!filter)
		return 0;
	owner = owner_of(device, bio->bi_iter.bi_sector);
	if (owner)
		*owner = (struct owner){ bio->bi_iter.bi_sector, device,
					 bpf_get_current_cgroup_id() };
	if (filter->summed == device)
		return 0;
	now = bpf_jiffies64();
	if (now - filter->last_sample_jiffies >= SAMPLE_JIFFIES) {
		filter->last_sample_jiffies = now;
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

/* A global function, so that the verifier checks it once and not for each turn of a loop. */
__noinline int note_loss(__u32 device, __u64 nanos)
{
	__u32 only = 0;
	__u64 *count = bpf_map_lookup_elem(&lost, &only);
	struct gap *gap = bpf_map_lookup_elem(&gaps, &device);

	if (!gap) {
		struct gap first = { nanos, nanos };

		bpf_map_update_elem(&gaps, &device, &first, BPF_NOEXIST);
	} else if (nanos > gap->last_nanos) {
		gap->last_nanos = nanos;
	} else if (nanos < gap->first_nanos) {
		gap->first_nanos = nanos;
	}
	/* Last, since the reader looks for gaps when this changes. */
	if (count)
		__sync_fetch_and_add(count, 1);
	return 0;
}

static __always_inline void append(__u32 stream, const struct record *record)
{
	struct filling_batch *filling = bpf_map_lookup_elem(&batches, &stream);
	__u64 words[4], total;
	struct batch *batch;

	if (!filling)
		return;
	batch = &filling->batch;
	total = batch->total;
	batch->records[total % BATCH_RECORDS] = *record;
	/* NOLINTNEXTLINE(*insecureAPI*): the two have one size, and BPF has no memcpy_s. */
	__builtin_memcpy(words, record, sizeof(words));
	filling->checksums[total % BATCH_RECORDS] =
		hash(total + words[0] * 3 + words[1] * 5 + words[2] * 7 + words[3] * 11, 32);
	batch->total = ++total;
	if (total % BATCH_RECORDS)
		return;

	batch->cpu_and_stream = bpf_get_smp_processor_id() * STREAMS + stream;
	if (bpf_ringbuf_output(&events, batch, sizeof(*batch), wake_up(sizeof(*batch))))
		for (int index = 0; index < BATCH_RECORDS; index++)
			note_loss(batch->records[index].device, batch->records[index].nanos);
}

/* The cgroup of its bio, and above that the cgroup of the task that submitted it. */
static __always_inline __u64 origin_of(const struct request *rq, const struct filter *filter,
				       __u32 device)
{
	const struct bio *bio = rq->bio;
	const struct owner *owner;
	__u32 task = 0;

	if (!bio)
		return 0;
	owner = filter->interest & SUBMITTERS ? owner_of(device, rq->__sector) : 0;
	if (!owner)
		task = bpf_get_current_cgroup_id();
	else if (owner->sector == rq->__sector && owner->device == device)
		task = owner->cgroup;
	return (__u64)task << 32 | bio_cgroup(bio);
}

/*
 * Totals are counted at issue, which happens in a task. A completion runs in an interrupt, where
 * the kernel may skip a program. A requeue takes its request back, so for a moment a total can
 * fall.
 */
static __always_inline int handed_over(const struct request *rq, enum action action)
{
	__u32 device = request_device(rq);
	const struct filter *filter = wanting(REQUESTS, device);
	__s64 requests = action == ISSUE ? 1 : -1;
	struct record record;
	struct disk *disk;
	__u64 origin;
	enum op op;

	if (!filter)
		return 0;
	op = classify(rq->cmd_flags);
	if (filter->summed == device) {
		__u32 bytes = rq->__data_len;
		struct sums *own = count_issue(filter->slot, op, requests, bytes);

		if (!own)
			return 0;
		origin = is_sampled(own, bytes) ? origin_of(rq, filter, device) : own->run_origin;
		/* A cgroup can be named only while it exists. */
		if (count_origin(filter->slot, own, op, bytes, origin))
			bpf_ringbuf_output(&events, &origin, sizeof(origin), BPF_RB_FORCE_WAKEUP);
		return 0;
	}
	origin = action == ISSUE ? origin_of(rq, filter, device) : 0;
	disk = bpf_map_lookup_elem(&disks, &device);
	if (!disk)
		return 0;
	if (action == ISSUE && op == PASSTHROUGH && filter->interest & SUBMITTERS)
		name_task(device, rq);
	record = (struct record){ bpf_ktime_get_ns(), rq->__sector, op,		 action, device,
				  rq->__data_len,     origin,	    origin >> 32 };
	if (op < OPS && (record.bytes || op > WRITE)) {
		disk->issued[op].requests += requests;
		disk->issued[op].bytes += requests * record.bytes;
	}
	append(action == ISSUE ? ISSUES : REQUEUES, &record);
	if (record.nanos - disk->last_issue_nanos > QUIET_NS)
		bpf_ringbuf_output(&events, &record.nanos, sizeof(record.nanos),
				   BPF_RB_FORCE_WAKEUP);
	disk->last_issue_nanos = record.nanos;
	return 0;
}

/*
 * Before Linux 5.11, and 5.10.137, these tracepoints pass the queue first. The loader picks one
 * program of each pair by the tracepoint's prototype in BTF.
 */
SEC("tp_btf/block_rq_issue")
int issue(const struct request **args)
{
	return handed_over(args[0], ISSUE);
}

SEC("tp_btf/block_rq_issue")
int issue_after_queue(const struct request **args)
{
	return handed_over(args[1], ISSUE);
}

SEC("tp_btf/block_rq_requeue")
int requeue(const struct request **args)
{
	return handed_over(args[0], REQUEUE);
}

SEC("tp_btf/block_rq_requeue")
int requeue_after_queue(const struct request **args)
{
	return handed_over(args[1], REQUEUE);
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
	const struct request *rq = args->rq;
	__u32 device = request_device(rq);
	const struct filter *filter = wanting(REQUESTS, device);
	struct record record;
	enum op op;

	if (!filter)
		return 0;
	op = classify(rq->cmd_flags);
	if (filter->summed == device) {
		/* Not for a part, nor for the second completion that a flush gives a write. */
		if (args->bytes >= rq->__data_len && (args->bytes || op > WRITE))
			count_completion(filter->slot, rq, op);
		return 0;
	}
	record = (struct record){ bpf_ktime_get_ns(),
				  rq->__sector,
				  op,
				  completion_failed(args->status) ? FAIL : COMPLETE,
				  device,
				  args->bytes };
	append(COMPLETIONS, &record);
	return 0;
}

/* What any program costs on these tracepoints. Only the benchmark loads it. */
SEC("tp_btf/block_rq_complete")
int empty(void)
{
	return 0;
}

/* The kernel lets only GPL-compatible programs read its structs, and MIT is that. */
char LICENSE[] SEC("license") = "Dual MIT/GPL";
