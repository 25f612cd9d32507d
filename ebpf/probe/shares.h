/* SPDX-License-Identifier: MIT OR Apache-2.0 */

/*
 * Finds the address of the client that a task of Samba or of the kernel's NFS server works for.
 * Both keep it where it can be read when a record is made, so a share's traffic meets no probe.
 */
#pragma once

#include "vfs.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct in6_addr {
	int unused;
};

struct sock_common {
	__u32 skc_daddr;
	unsigned short skc_family;
	unsigned char skc_state;
	struct in6_addr skc_v6_daddr;
};

struct sock {
	struct sock_common __sk_common;
	__u32 sk_max_ack_backlog;
};

struct socket {
	struct sock *sk;
};

struct file___socket {
	void *private_data;
};

struct kthread {
	void *data;
};

struct task_struct___kthread {
	void *worker_private;
	int *set_child_tid;
};

#pragma clang attribute pop

#define AF_INET 2
#define AF_INET6 10
#define S_IFSOCK 0140000
#define TCP_ESTABLISHED 1
#define SOCKADDR_STORAGE_BYTES 128
#define SOCKADDR_IN_BYTES 16
#define SOCKADDR_IN6_BYTES 28
#define SIN_ADDR_OFFSET 4
#define SIN6_ADDR_OFFSET 8
/* smbd has its connection before it opens any file of a share. */
#define MAX_DESCRIPTORS 128

struct address {
	/* 0 if there is no address. */
	__u16 family;
	__u8 bytes[16];
};

/* Whether the name of a task's process starts with these four letters. */
static __always_inline int is_called(const struct task_struct *task, const char start[4])
{
	char name[16];

	BPF_CORE_READ_INTO(&name, task, group_leader, comm);
	return name[0] == start[0] && name[1] == start[1] && name[2] == start[2] &&
	       name[3] == start[3];
}

static __always_inline int is_nfsd(const struct task_struct *task)
{
	return BPF_CORE_READ(task, flags) & PF_KTHREAD && is_called(task, "nfsd");
}

/* The descriptor's TCP connection, if it was accepted: only then has it a listener's backlog. */
__noinline __u64 accepted_socket(__u64 task, __u32 descriptor)
{
	const struct file *file = file_of_descriptor((const void *)task, descriptor);
	const struct socket *socket;
	const struct sock *sock;
	__u16 family;

	if (!HAS(file___socket, private_data) || !HAS(socket, sk) ||
	    !HAS(sock, sk_max_ack_backlog) || !HAS(sock, __sk_common.skc_state) ||
	    !HAS(sock, __sk_common.skc_family) || !file ||
	    (BPF_CORE_READ(file, f_inode, i_mode) & S_IFMT) != S_IFSOCK)
		return 0;
	socket = BPF_CORE_READ((struct file___socket *)file, private_data);
	sock = BPF_CORE_READ(socket, sk);
	family = BPF_CORE_READ(sock, __sk_common.skc_family);
	if (family != AF_INET && family != AF_INET6)
		return 0;
	return BPF_CORE_READ(sock, __sk_common.skc_state) == TCP_ESTABLISHED &&
			       BPF_CORE_READ(sock, sk_max_ack_backlog)
		       ? (__u64)sock
		       : 0;
}

/* smbd has a process for each connection. */
__noinline __u64 samba_socket(__u64 task)
{
	if (!is_called((const void *)task, "smbd"))
		return 0;
	for (__u32 descriptor = 0; descriptor < MAX_DESCRIPTORS; descriptor++) {
		__u64 sock = accepted_socket(task, descriptor);

		if (sock)
			return sock;
	}
	return 0;
}

/*
 * The `struct sockaddr` of the request that a thread of nfsd serves. Its `struct svc_rqst` is a
 * module's type, in which a few links come before the address. So the address is known by its
 * family, and by the length that follows it.
 */
__noinline __u64 nfs_sockaddr(__u64 task)
{
	const struct task_struct___kthread *thread = (const void *)task;
	const struct kthread *kthread = 0;
	const char *request;

	if (!HAS(kthread, data) || !is_nfsd((const void *)task))
		return 0;
	/* Linux 5.17 gave it a field of its own. */
	if (HAS(task_struct___kthread, worker_private))
		kthread = BPF_CORE_READ(thread, worker_private);
	else if (HAS(task_struct___kthread, set_child_tid))
		kthread = (const void *)BPF_CORE_READ(thread, set_child_tid);
	request = BPF_CORE_READ(kthread, data);
	for (int offset = 0; offset < SOCKADDR_STORAGE_BYTES; offset += sizeof(void *)) {
		__u64 length;
		__u16 family;

		bpf_probe_read_kernel(&family, sizeof(family), request + offset);
		bpf_probe_read_kernel(&length, sizeof(length),
				      request + offset + SOCKADDR_STORAGE_BYTES);
		if ((family == AF_INET && length == SOCKADDR_IN_BYTES) ||
		    (family == AF_INET6 && length == SOCKADDR_IN6_BYTES))
			return (__u64)request + offset;
	}
	return 0;
}

/* A read that fails leaves zeros. */
static __always_inline void read_client_address(struct address *address,
						const struct task_struct *task)
{
	const struct sock *sock = (const void *)samba_socket((__u64)task);
	const char *sockaddr = (const void *)nfs_sockaddr((__u64)task), *bytes;

	bpf_probe_read_kernel(&address->family, sizeof(address->family), sockaddr);
	bytes = sockaddr + (address->family == AF_INET ? SIN_ADDR_OFFSET : SIN6_ADDR_OFFSET);
	if (sock && HAS(sock, __sk_common.skc_family) && HAS(sock, __sk_common.skc_daddr)) {
		address->family = BPF_CORE_READ(sock, __sk_common.skc_family);
		bytes = (const char *)sock + OFFSET_OF(sock, __sk_common.skc_daddr);
		if (address->family == AF_INET6 && HAS(sock, __sk_common.skc_v6_daddr))
			bytes = (const char *)sock + OFFSET_OF(sock, __sk_common.skc_v6_daddr);
	}
	bpf_probe_read_kernel(address->bytes, sizeof(address->bytes), bytes);
}
