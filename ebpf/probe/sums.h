/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/*
 * Sums up the requests of a flash disk, which may serve a million a second and whose model needs
 * none of them singly. Only the issuing task knows a request's cgroup, so what it costs is counted
 * at its issue, and how long it took at its completion. src/sums.rs mirrors the structs.
 */
#pragma once

#include "kernel.h"
#include "maps.h"

#define LATENCY_BOUNDS 16
#define REST_BOUNDS 7
#define RATE_BITS 20
#define MAX_SHARES 4096
/* A prime, so that it keeps step with no pattern of tasks that take turns. */
#define ORIGIN_PERIOD 7

enum op { READ, WRITE, FLUSH, DISCARD, PASSTHROUGH, OTHER, OPS };

struct tally {
	__u64 requests;
	__u64 bytes;
};

struct periods {
	__u64 count;
	__u64 nanos;
};

/* For how long a read or a write keeps the drive at its peak power, and that power above idle. */
struct rate {
	__u64 request_nanos;
	__u64 scaled_byte_nanos;
	__u64 milliwatts;
};

/* What all CPUs share of a disk. The reader writes it once, and then only reads `last_end`. */
struct timeline {
	__u64 last_end;
	/* The latest short rest, which a request that has yet to complete may turn out to cover. */
	__u64 rest_start;
	__u64 rest_end;
	/* As `SpareTime` in common/src/model. */
	__u64 spare_nanos;
	__u64 most_spare_nanos;
	/* Keeps what each issue reads out of the cache line that each completion writes. */
	__u64 unused[7];
	struct rate rates[2];
	/* The lengths of a rest at which the drive changes its power, rising. */
	__u64 rest_bounds[REST_BOUNDS];
};

struct completions {
	__u64 busy_nanos;
	__u64 latency_nanos;
	__u64 buckets[LATENCY_BOUNDS + 1];
};

/* Each CPU has its own. */
struct sums {
	struct tally issued[OPS];
	/* Requests come in runs from one origin, which this adds up without a lookup. */
	__u64 run_origin;
	__u64 run_picojoules;
	/* The tick and the size of the last request, and for how many more its origin stands. */
	__u64 jiffies_and_bytes;
	__u64 presumed;
	/* How far it has moved `last_end`. Written after the sums below, and copied before them. */
	__u64 elapsed_nanos;
	/* The work of reads and of writes for which there was no time. */
	__u64 denied_nanos[2];
	/* The rests that were longer than each bound, and not than the next. */
	struct periods rests[REST_BOUNDS];
	struct completions completed[OPS];
};

struct share {
	__u64 origin;
	__u64 slot;
};

/* The loader sets these, and the sizes of the first two maps. */
const volatile __u64 latency_bounds[LATENCY_BOUNDS];

MAP(timelines, ARRAY, 1, struct timeline, 0);
MAP(sums, PERCPU_ARRAY, 1, struct sums, 0);

/* The picojoules of the runs that have ended. The reader removes those that have fallen silent. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_SHARES);
	__type(key, struct share);
	__type(value, __u64);
} shares SEC(".maps");

/* The compiler would drop the mask, which the verifier of Linux 6.1 cannot do without. */
static __always_inline __u64 direction(__u64 op)
{
	asm volatile("" : "+r"(op));
	return op & 1;
}

static __always_inline __u64 work_nanos(const struct rate *rate, __u64 bytes)
{
	return rate->request_nanos + (bytes * rate->scaled_byte_nanos >> RATE_BITS);
}

static __always_inline void end_run(__u32 slot, struct sums *own)
{
	struct share key = { own->run_origin, slot };
	__u64 picojoules = own->run_picojoules;
	__u64 *share = bpf_map_lookup_elem(&shares, &key);

	own->run_picojoules = 0;
	if (share)
		__sync_fetch_and_add(share, picojoules);
	else if (picojoules)
		bpf_map_update_elem(&shares, &key, &picojoules, BPF_NOEXIST);
}

/* `requests` is -1 for one that is taken back. Returns the sums if its origin is to be charged. */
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
 * An origin lies at the end of a long chain of pointers. So of the requests of one size that a CPU
 * issues within one tick, only a sample is looked at, and each stands for those after it.
 */
static __always_inline int is_sampled(struct sums *own, __u32 bytes)
{
	__u64 jiffies_and_bytes = bpf_jiffies64() << 32 | bytes;

	if (own->jiffies_and_bytes == jiffies_and_bytes && own->presumed) {
		own->presumed--;
		return 0;
	}
	own->jiffies_and_bytes = jiffies_and_bytes;
	own->presumed = ORIGIN_PERIOD - 1;
	return 1;
}

/* Returns whether the reader has yet to hear of that origin. */
static __always_inline int charge_origin(__u32 slot, struct sums *own, enum op op, __u32 bytes,
					 __u64 origin)
{
	int is_new = 0;
	const struct timeline *timeline = bpf_map_lookup_elem(&timelines, &slot);
	const struct rate *rate;

	if (!timeline)
		return 0;
	if (origin != own->run_origin) {
		struct share key = { origin, slot };
		__u64 nothing = 0;

		end_run(slot, own);
		own->run_origin = origin;
		is_new = !bpf_map_lookup_elem(&shares, &key) &&
			 !bpf_map_update_elem(&shares, &key, &nothing, BPF_NOEXIST);
	}
	rate = &timeline->rates[direction(op)];
	own->run_picojoules += work_nanos(rate, bytes) * rate->milliwatts;
	return is_new;
}

static __always_inline void sum_rest(struct timeline *timeline, struct sums *own, __u64 from,
				     __u64 to)
{
	__u64 length = to - from;

	if (length <= timeline->rest_bounds[0]) {
		timeline->rest_start = from;
		timeline->rest_end = to;
		return;
	}
	timeline->rest_end = 0;
#pragma unroll
	for (int bound = REST_BOUNDS - 1; bound >= 0; bound--) {
		if (length > timeline->rest_bounds[bound]) {
			own->rests[bound].count++;
			own->rests[bound].nanos += length;
			return;
		}
	}
}

/* The busy time that no earlier completion has had. CPUs may race here, which the reader bounds. */
static __always_inline __u64 busy_nanos(struct timeline *timeline, struct sums *own, __u64 start,
					__u64 last_end, __u64 now)
{
	__u64 rest_start = timeline->rest_start, rest_end = timeline->rest_end;

	if (start > last_end) {
		sum_rest(timeline, own, last_end, start);
		return now - start;
	}
	if (start >= rest_end || rest_start >= rest_end)
		return now - last_end;
	if (start < rest_start)
		start = rest_start;
	timeline->rest_end = start;
	return now - last_end + rest_end - start;
}

static __always_inline void spend_time(struct timeline *timeline, struct sums *own, enum op op,
				       __u32 bytes, __u64 elapsed)
{
	__u64 spare = timeline->spare_nanos;
	__u64 wanted = op <= WRITE ? work_nanos(&timeline->rates[direction(op)], bytes) : 0;

	if (spare > timeline->most_spare_nanos)
		spare = timeline->most_spare_nanos;
	spare += elapsed;
	if (wanted > spare) {
		own->denied_nanos[direction(op)] += wanted - spare;
		wanted = spare;
	}
	timeline->spare_nanos = spare - wanted;
}

static __always_inline void sum_latency(struct completions *completed, __u64 latency)
{
	completed->latency_nanos += latency;
#pragma unroll
	for (int bound = 0; bound < LATENCY_BOUNDS; bound++) {
		if (latency <= latency_bounds[bound]) {
			completed->buckets[bound]++;
			return;
		}
	}
	completed->buckets[LATENCY_BOUNDS]++;
}

static __always_inline void sum_completion(__u32 slot, const struct request *rq, enum op op)
{
	struct timeline *timeline = bpf_map_lookup_elem(&timelines, &slot);
	struct sums *own = bpf_map_lookup_elem(&sums, &slot);
	__u64 start = request_start(rq), now, last_end;
	struct completions *completed;

	if (!timeline || !own || op >= OPS)
		return;
	completed = &own->completed[op];
	last_end = timeline->last_end;
	now = bpf_ktime_get_ns();
	if (now < last_end)
		now = last_end;
	if (start && start <= now)
		sum_latency(completed, now - start);
	else
		start = now;
	/* A raw command ends no rest. */
	if (op == PASSTHROUGH)
		return;
	timeline->last_end = now;
	completed->busy_nanos += busy_nanos(timeline, own, start, last_end, now);
	spend_time(timeline, own, op, rq->__data_len, now - last_end);
	asm volatile("" ::: "memory");
	own->elapsed_nanos += now - last_end;
}
