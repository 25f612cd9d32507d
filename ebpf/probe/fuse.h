/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/*
 * Finds the task that a thread of a FUSE server works for.
 *
 * Each request names its caller in its header. FUSE has no tracepoint in the server's context, and
 * is often a module whose types are unknown. So the header is taken from the server's buffer as its
 * read of /dev/fuse returns, which rests only on the protocol. The caller holds until the same
 * thread replies.
 */
#pragma once

#include "maps.h"
#include "vfs.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct xarray {
	void *xa_head;
};

struct xa_node {
	unsigned char shift;
	void *slots[1];
};

struct idr {
	struct xarray idr_rt;
};

struct pid_namespace {
	struct idr idr;
};

struct upid {
	struct pid_namespace *ns;
};

struct pid {
	unsigned int level;
	struct hlist_head tasks[1];
	struct upid numbers[1];
};

struct task_struct___pids {
	struct pid *thread_pid;
	struct hlist_node pid_links[1];
};

#pragma clang attribute pop

#define FUSE_SUPER_MAGIC 0x65735546
#define FUSE_DEVICE (10 << MINOR_BITS | 229)
#define FUSE_WRITE_CACHE 1
/* Threads that run at one time have numbers that lie close, so few share a slot. */
#define FUSE_SLOTS 2048
/*
 * A server that moves requests between threads, as Go's do, has no header that can be trusted. But
 * the kernel skips a probe now and then, so that takes three missing replies among some 60.
 */
#define DOUBT_A_HANDOVER 32
#define MOST_TRUSTED_DOUBT 64
#define MAX_DOUBT 1024
#define XA_CHUNK_BITS 6
/* Enough for the 22 bits of a process number. */
#define XA_LEVELS 4

enum fuse_opcode {
	FUSE_FORGET = 2,
	FUSE_WRITE = 16,
	FUSE_INTERRUPT = 36,
	FUSE_NOTIFY_REPLY = 41,
	FUSE_BATCH_FORGET = 42,
};

/* How the current task stands to FUSE. */
enum relay { NO_SERVER, OTHER_THREAD, NO_CALLER, FOLLOWED };

enum transfer { NO_TRANSFER, READS, WRITES, SPLICES };

/* The start of a request, with the arguments that a write has. */
struct fuse_header {
	__u32 length;
	__u32 opcode;
	__u64 unique, node;
	__u32 user, group, caller, unused;
	__u64 handle, offset;
	__u32 size, write_flags;
};

#define FUSE_HEADER_BYTES __builtin_offsetof(struct fuse_header, handle)

struct fuse_request {
	__u64 thread;
	/* A thread's number in the server's namespace, or 0 if the kernel asks for itself. */
	__u32 caller;
	/* That of /dev/fuse. */
	__u32 descriptor : 30;
	__u32 awaits_reply : 1;
	/* The request is in a pipe, from which the thread reads its header next. */
	__u32 is_in_pipe : 1;
};

struct fuse_server {
	__u32 pid;
	/* It rises when a thread leaves its request to another, and falls with each reply. */
	__u32 doubt;
};

MAP(fuse_requests, ARRAY, FUSE_SLOTS, struct fuse_request, 0);
MAP(fuse_servers, ARRAY, FUSE_SLOTS, struct fuse_server, 0);

static __always_inline struct fuse_request *request_slot(__u64 thread)
{
	__u32 slot = thread % FUSE_SLOTS;

	return bpf_map_lookup_elem(&fuse_requests, &slot);
}

static __always_inline struct fuse_server *server_slot(__u64 thread)
{
	__u32 slot = (thread >> 32) % FUSE_SLOTS;

	return bpf_map_lookup_elem(&fuse_servers, &slot);
}

static __always_inline const struct fuse_request *open_request(__u64 thread)
{
	const struct fuse_request *request = request_slot(thread);

	return request && request->thread == thread && request->awaits_reply ? request : 0;
}

static __always_inline enum transfer transfer_of(const void *registers)
{
	const struct pt_regs___x86 *x86 = registers;
	const struct pt_regs___arm64 *arm64 = registers;
	int is_x86 = bpf_core_field_exists(x86->orig_ax), number;

	if (is_x86)
		number = x86->orig_ax;
	else
		number = arm64->syscallno;
	/* read; write and writev; splice */
	if (number == (is_x86 ? 0 : 63))
		return READS;
	if (number == (is_x86 ? 1 : 64) || number == (is_x86 ? 20 : 66))
		return WRITES;
	return number == (is_x86 ? 275 : 76) ? SPLICES : NO_TRANSFER;
}

static __always_inline __u64 argument_of(const void *registers, int index)
{
	const struct pt_regs___x86 *x86 = registers;
	const struct pt_regs___arm64 *arm64 = registers;

	if (bpf_core_field_exists(x86->orig_ax))
		return index == 0 ? x86->di : index == 1 ? x86->si : x86->dx;
	return index == 0 ? arm64->orig_x0 : index == 1 ? arm64->regs[1] : arm64->regs[2];
}

static __always_inline int is_fuse_device(__u32 descriptor)
{
	const struct file *file =
		file_of_descriptor((const void *)bpf_get_current_task(), descriptor);

	return BPF_CORE_READ(file, f_inode, i_rdev) == FUSE_DEVICE;
}

static __always_inline void begin_request(struct fuse_request *request, __u64 thread,
					  __u32 descriptor)
{
	struct fuse_server *server = server_slot(thread);

	if (server && server->pid != thread >> 32)
		*server = (struct fuse_server){ thread >> 32 };
	if (server && request->thread == thread) {
		__u32 doubt = server->doubt;

		if (request->awaits_reply && doubt < MAX_DOUBT)
			server->doubt = doubt + DOUBT_A_HANDOVER;
		else if (doubt)
			server->doubt = doubt - 1;
	}
	*request = (struct fuse_request){ thread, 0, descriptor };
}

static __always_inline void take_header(struct fuse_request *request,
					const struct fuse_header *header)
{
	__u32 opcode = header->opcode;

	/* Pages that are written back may be anyone's. */
	request->caller =
		opcode == FUSE_WRITE && header->write_flags & FUSE_WRITE_CACHE ? 0 : header->caller;
	request->is_in_pipe = 0;
	request->awaits_reply = opcode != FUSE_FORGET && opcode != FUSE_BATCH_FORGET &&
				opcode != FUSE_INTERRUPT && opcode != FUSE_NOTIFY_REPLY;
}

struct exit_args {
	const void *registers;
	long result;
};

/* It runs for every system call of the host, and so is attached only while FUSE is mounted. */
SEC("tp_btf/sys_exit")
int fuse_call(const struct exit_args *args)
{
	const void *registers = args->registers;
	enum transfer transfer = transfer_of(registers);
	struct fuse_request *request;
	struct fuse_header header;
	__u32 descriptor;
	__u64 thread;
	int is_own;

	if (transfer == NO_TRANSFER)
		return 0;
	thread = bpf_get_current_pid_tgid();
	request = request_slot(thread);
	if (!request)
		return 0;
	descriptor = argument_of(registers, 0);
	is_own = request->thread == thread;
	if (transfer == WRITES) {
		if (is_own && descriptor == request->descriptor)
			request->awaits_reply = 0;
		return 0;
	}
	if (transfer == SPLICES && is_own &&
	    (__u32)argument_of(registers, 2) == request->descriptor)
		request->awaits_reply = 0;
	if (args->result < (long)FUSE_HEADER_BYTES)
		return 0;
	if (transfer == SPLICES) {
		if (is_fuse_device(descriptor)) {
			begin_request(request, thread, descriptor);
			request->is_in_pipe = 1;
		}
		return 0;
	}
	if (bpf_probe_read_user(&header, sizeof(header), (const void *)argument_of(registers, 1)))
		return 0;
	if (!is_own || !request->is_in_pipe) {
		/* The cheap tests come first. */
		if (header.length != args->result ||
		    !((is_own && descriptor == request->descriptor) || is_fuse_device(descriptor)))
			return 0;
		begin_request(request, thread, descriptor);
	}
	take_header(request, &header);
	return 0;
}

/* The thread with that number in the current task's namespace. No older kernel has a helper for it.
 */
static __always_inline const void *task_by_number(__u32 number)
{
	const struct pid *pid;
	const struct upid *own;
	const char *link;
	__u64 entry;

	if (!HAS(task_struct___pids, thread_pid) || !HAS(task_struct___pids, pid_links) ||
	    !HAS(pid, level) || !HAS(pid, numbers) || !HAS(pid, tasks) || !HAS(upid, ns) ||
	    !HAS(pid_namespace, idr.idr_rt.xa_head) || !HAS(xa_node, shift) || !HAS(xa_node, slots))
		return 0;
	pid = BPF_CORE_READ((struct task_struct___pids *)bpf_get_current_task(), thread_pid);
	own = (const void *)pid + OFFSET_OF(pid, numbers) +
	      (__u64)BPF_CORE_READ(pid, level) * bpf_core_type_size(struct upid);
	entry = (__u64)BPF_CORE_READ(own, ns, idr.idr_rt.xa_head);
	/* An entry that is a node of the tree has 2 in its lowest bits. */
	for (int level = 0; level < XA_LEVELS && (entry & 3) == 2; level++) {
		const struct xa_node *node = (const void *)(entry - 2);
		__u64 index = number >> (BPF_CORE_READ(node, shift) & 31);

		if (level == 0 && index >> XA_CHUNK_BITS)
			return 0;
		bpf_probe_read_kernel(&entry, sizeof(entry),
				      (const void *)node + OFFSET_OF(xa_node, slots) +
					      sizeof(entry) * (index % (1 << XA_CHUNK_BITS)));
	}
	pid = (const void *)entry;
	link = (const void *)BPF_CORE_READ(pid, tasks[0].first);
	return link && !(entry & 3) ? link - OFFSET_OF(task_struct___pids, pid_links) : 0;
}

/* The task that the current one works for, or else an `enum relay` that says why there is none. */
__noinline __u64 fuse_client(void)
{
	__u64 thread = bpf_get_current_pid_tgid();
	const struct fuse_server *server = server_slot(thread);
	const struct fuse_request *request = open_request(thread);
	const struct task_struct *client;

	if (!server || server->pid != thread >> 32)
		return NO_SERVER;
	if (!request || server->doubt > MOST_TRUSTED_DOUBT)
		return OTHER_THREAD;
	client = request->caller ? task_by_number(request->caller) : 0;
	return client && !(BPF_CORE_READ(client, flags) & PF_WQ_WORKER) ? (__u64)client : NO_CALLER;
}

/* The file that the system call of a waiting task is about, if it has a descriptor. */
__noinline __u64 dentry_in_use(__u64 task)
{
	struct system_call doing = system_call_at(registers_of_other((const void *)task));

	return doing.call >= READ_CALL
		       ? (__u64)dentry_of_descriptor((const void *)task, doing.descriptor)
		       : 0;
}
