/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/*
 * Counts the requests of a flash disk, which may serve a million a second and whose model needs
 * none of them singly. Each CPU counts for itself, so no two race. Only the issuing task knows a
 * request's cgroup, so origins are counted at issue, and all that is priced at completion.
 * src/sums.rs mirrors the structs, and common/src/engine/summed.rs turns them into Joules.
 */
#pragma once

#include "kernel.h"
#include "maps.h"
#include "ring.h"

#define LATENCY_BOUNDS 16
#define MAX_SHARES 4096
/* A prime, so that it keeps step with no pattern of tasks that take turns. */
#define ORIGIN_PERIOD 7
/* Larger requests are few, and each weighs too much to be guessed. */
#define LARGEST_PRESUMED 16384

enum op { READ, WRITE, FLUSH, DISCARD, PASSTHROUGH, OTHER, OPS };

struct tally {
	__u64 requests;
	__u64 bytes;
};

/* The reads, and the writes. */
struct work {
	struct tally by_op[2];
};

/*
 * A run of completions with no pause. Its counts include all earlier slices of the CPU, so the
 * reader may see a slice several times as it grows.
 */
struct slice {
	__u32 slot;
	__u32 cpu;
	__u64 start;
	__u64 end;
	struct work completed;
	__u64 busy_nanos[OPS];
};

struct latencies {
	__u64 nanos;
	__u64 buckets[LATENCY_BOUNDS + 1];
};

struct sums {
	struct tally issued[OPS];
	/* Requests come in runs from one origin, which this adds up without a lookup. */
	__u64 run_origin;
	struct work run;
	/* The tick and the size of the last request, and for how many more its origin stands. */
	__u64 jiffies_and_bytes;
	__u64 presumed;
	/* When the slice had its first completion. */
	__u64 opened;
	struct slice slice;
	struct latencies latencies[OPS];
};

struct share {
	__u64 origin;
	__u64 slot;
};

/* The loader sets these, and the size of `sums`. */
const volatile __u64 latency_bounds[LATENCY_BOUNDS];
const volatile __u64 slice_pause_nanos;
const volatile __u64 longest_slice_nanos;

MAP(sums, PERCPU_ARRAY, 1, struct sums, 0);

/* The work of the runs that have ended. The reader removes the origins that have fallen silent. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_SHARES);
	__type(key, struct share);
	__type(value, struct work);
} shares SEC(".maps");

static __always_inline void add_work(struct work *work, __u64 op, __u32 bytes)
{
	/* The compiler would drop the mask, which the verifier of Linux 6.1 cannot do without. */
	asm volatile("" : "+r"(op));
	work->by_op[op & 1].requests++;
	work->by_op[op & 1].bytes += bytes;
}

static __always_inline void end_run(__u32 slot, struct sums *own)
{
	struct share key = { own->run_origin, slot };
	struct work run = own->run;
	struct work *share = bpf_map_lookup_elem(&shares, &key);

	own->run = (struct work){};
	if (!share) {
		bpf_map_update_elem(&shares, &key, &run, BPF_NOEXIST);
		return;
	}
#pragma unroll
	for (int op = READ; op <= WRITE; op++) {
		if (run.by_op[op].requests) {
			__sync_fetch_and_add(&share->by_op[op].requests, run.by_op[op].requests);
			__sync_fetch_and_add(&share->by_op[op].bytes, run.by_op[op].bytes);
		}
	}
}

/* `requests` is -1 for one that is taken back. Returns the sums if its origin is to be counted. */
static __always_inline struct sums *count_issue(__u32 slot, enum op op, __s64 requests, __u32 bytes)
{
	struct sums *own = bpf_map_lookup_elem(&sums, &slot);

	if (!own || op >= OPS || (!bytes && op <= WRITE))
		return 0;
	own->issued[op].requests += requests;
	own->issued[op].bytes += requests * bytes;
	return op <= WRITE && requests > 0 ? own : 0;
}

/*
 * An origin lies at the end of a long chain of pointers. So of the small requests of one size that
 * a CPU issues within one tick, only a sample is looked at, and each stands for those after it.
 */
static __always_inline int is_sampled(struct sums *own, __u32 bytes)
{
	__u64 jiffies_and_bytes = bpf_jiffies64() << 32 | bytes;

	if (own->jiffies_and_bytes == jiffies_and_bytes && own->presumed &&
	    bytes <= LARGEST_PRESUMED) {
		own->presumed--;
		return 0;
	}
	own->jiffies_and_bytes = jiffies_and_bytes;
	own->presumed = ORIGIN_PERIOD - 1;
	return 1;
}

/* Returns whether the reader has yet to hear of that origin. */
static __always_inline int count_origin(__u32 slot, struct sums *own, enum op op, __u32 bytes,
					__u64 origin)
{
	int is_new = 0;

	if (origin != own->run_origin) {
		struct share key = { origin, slot };
		struct work nothing = {};

		end_run(slot, own);
		own->run_origin = origin;
		is_new = !bpf_map_lookup_elem(&shares, &key) &&
			 !bpf_map_update_elem(&shares, &key, &nothing, BPF_NOEXIST);
	}
	add_work(&own->run, op, bytes);
	return is_new;
}

static __always_inline void count_latency(struct latencies *latencies, __u64 latency)
{
	latencies->nanos += latency;
#pragma unroll
	for (int bound = 0; bound < LATENCY_BOUNDS; bound++) {
		if (latency <= latency_bounds[bound]) {
			latencies->buckets[bound]++;
			return;
		}
	}
	latencies->buckets[LATENCY_BOUNDS]++;
}

static __always_inline void count_completion(__u32 slot, const struct request *rq, enum op op)
{
	struct sums *own = bpf_map_lookup_elem(&sums, &slot);
	__u64 start = request_start(rq), now = bpf_ktime_get_ns();
	struct slice *slice;

	if (!own || op >= OPS)
		return;
	if (start && start <= now)
		count_latency(&own->latencies[op], now - start);
	else
		start = now;
	/* A raw command ends no rest. */
	if (op == PASSTHROUGH)
		return;
	slice = &own->slice;
	if (start > slice->end + slice_pause_nanos || now > own->opened + longest_slice_nanos) {
		slice->slot = slot;
		slice->cpu = bpf_get_smp_processor_id();
		/* If the ring is full the slice goes on, which loses only when its work was done.
		 */
		if (!bpf_ringbuf_output(&events, slice, sizeof(*slice), wake_up(sizeof(*slice)))) {
			slice->start = start;
			own->opened = now;
		}
	}
	if (start < slice->start)
		slice->start = start;
	slice->busy_nanos[op] += now - (start > slice->end ? start : slice->end);
	slice->end = now;
	if (op <= WRITE)
		add_work(&slice->completed, op, rq->__data_len);
}
