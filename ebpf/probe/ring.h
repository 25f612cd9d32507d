/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/* The ring that carries events, submissions, cgroups and slices. The reader goes by their size. */
#pragma once

#include "maps.h"

/* The reader sleeps until another such part of the ring has filled. */
#define WAKES_PER_RING 8

/* The loader sets its size. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1);
} events SEC(".maps");

/* The flags for an entry of this size. It allows for two, since another CPU may be adding one. */
static __always_inline __u64 wake_up(__u64 bytes)
{
	__u64 part = bpf_ringbuf_query(&events, BPF_RB_RING_SIZE) / WAKES_PER_RING;
	__u64 filled = bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA);

	return filled >= part && (filled & (part - 1)) < 2 * bytes ? BPF_RB_FORCE_WAKEUP
								   : BPF_RB_NO_WAKEUP;
}
