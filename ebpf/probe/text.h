/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/* The names that a record carries, one after the other and each ended by a zero. */
#pragma once

#include "kernel.h"

/* A name is taken as long as it starts within this. */
#define TEXT_BYTES 768
#define NAME_BYTES 256
#define MAX_CGROUP_DEPTH 8

struct text {
	__u32 length;
	char bytes[TEXT_BYTES + NAME_BYTES];
};

/* Returns whether there was room, and a name at that address. */
static __always_inline int append_name(struct text *text, const char *name)
{
	/* Read back from the record, so that the verifier meets one state at each turn of a loop.
	 */
	__u64 offset = *(volatile __u32 *)&text->length;
	long length;

	if (offset >= TEXT_BYTES)
		return 0;
	length = bpf_probe_read_kernel_str(text->bytes + offset, NAME_BYTES, name);
	if (length <= 0)
		return 0;
	text->length = offset + length;
	return 1;
}

/* The names in the path of a task's cgroup, from the last to the first. */
static __always_inline void append_cgroup(struct text *text, const struct task_struct *task)
{
	const struct cgroup *cgroup;

	if (!HAS(task_struct, cgroups) || !HAS(kernfs_node, name) || !HAS(cgroup, self.parent))
		return;
	cgroup = BPF_CORE_READ(task, cgroups, dfl_cgrp);
	for (int depth = 0; depth < MAX_CGROUP_DEPTH; depth++) {
		const struct cgroup *parent = BPF_CORE_READ(cgroup, self.parent, cgroup);

		if (!parent || !append_name(text, BPF_CORE_READ(cgroup, kn, name)))
			break;
		cgroup = parent;
	}
}
